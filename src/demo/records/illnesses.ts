import type { Code } from './elements.ts';

export interface Illness {
  code: Code;
  medication: Code;
  dosage: string;
  fever?: boolean;
}

export interface ChronicIllness extends Illness {
  /** The share of sixty-year-olds who have it. */
  prevalence: number;
}

export const CHRONIC = {
  hypertension: {
    code: ['59621000', 'Essential hypertension'],
    medication: ['314076', 'lisinopril 10 MG Oral Tablet'],
    dosage: 'One tablet every morning',
    prevalence: 0.45,
  },
  diabetes: {
    code: ['44054006', 'Type 2 diabetes mellitus'],
    medication: ['861007', 'metformin hydrochloride 500 MG Oral Tablet'],
    dosage: 'One tablet twice a day with meals',
    prevalence: 0.22,
  },
  hyperlipidemia: {
    code: ['55822004', 'Hyperlipidemia'],
    medication: ['617310', 'atorvastatin 20 MG Oral Tablet'],
    dosage: 'One tablet every evening',
    prevalence: 0.35,
  },
  hypothyroidism: {
    code: ['40930008', 'Hypothyroidism'],
    medication: ['966221', 'levothyroxine sodium 0.05 MG Oral Tablet'],
    dosage: 'One tablet before breakfast',
    prevalence: 0.1,
  },
  fibrillation: {
    code: ['49436004', 'Atrial fibrillation'],
    medication: ['855332', 'warfarin sodium 5 MG Oral Tablet'],
    dosage: 'One tablet every evening, adjusted to INR',
    prevalence: 0.08,
  },
  osteoarthritis: {
    code: ['239873007', 'Osteoarthritis of knee'],
    medication: ['849574', 'naproxen sodium 220 MG Oral Tablet'],
    dosage: 'One tablet up to twice a day for pain',
    prevalence: 0.18,
  },
} satisfies Record<string, ChronicIllness>;

export const ACUTE: readonly Illness[] = [
  {
    code: ['10509002', 'Acute bronchitis'],
    medication: ['313782', 'acetaminophen 325 MG Oral Tablet'],
    dosage: 'Two tablets every six hours for fever',
    fever: true,
  },
  {
    code: ['444814009', 'Viral sinusitis'],
    medication: ['313782', 'acetaminophen 325 MG Oral Tablet'],
    dosage: 'Two tablets every six hours for pain',
    fever: true,
  },
  {
    code: ['44465007', 'Sprain of ankle'],
    medication: ['310965', 'ibuprofen 200 MG Oral Tablet'],
    dosage: 'Two tablets three times a day for a week',
  },
];

export interface Allergy {
  substance: Code;
  category: 'medication' | 'food' | 'environment';
  reaction: Code;
  severe?: boolean;
}

export const ALLERGIES: readonly Allergy[] = [
  { substance: ['764146007', 'Penicillin'], category: 'medication', reaction: ['126485001', 'Urticaria'] },
  { substance: ['762952008', 'Peanut'], category: 'food', reaction: ['39579001', 'Anaphylaxis'], severe: true },
  { substance: ['111088007', 'Latex'], category: 'environment', reaction: ['271807003', 'Eruption of skin'] },
  { substance: ['260147004', 'House dust mite'], category: 'environment', reaction: ['76067001', 'Sneezing'] },
];
