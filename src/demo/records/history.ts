import { DAY_MS, YEAR_MS } from './elements.ts';
import { ACUTE, CHRONIC, type ChronicIllness, type Illness } from './illnesses.ts';
import type { Person } from './person.ts';
import type { Random } from './random.ts';

const YEARS = 5;
const HOUR_MS = 3_600_000;

export interface Visit {
  time: number;
  /** Years since the record began. */
  years: number;
  /** A check-up has laboratory results. */
  checkUp: boolean;
  acute?: Illness;
  diagnosed: ChronicIllness[];
  /** How strongly a chronic illness shows: it climbs to 1 at its diagnosis, then falls with treatment. */
  burden(illness: ChronicIllness): number;
}

/** Five years of visits that end a few weeks before `until`. */
export function planVisits(person: Person, until: number, random: Random): Visit[] {
  const count = random.whole(10, 14);
  const start = until - YEARS * YEAR_MS;
  const gap = (YEARS * YEAR_MS) / count;
  const diagnosedAt = new Map<ChronicIllness, number>();
  for (const illness of Object.values(CHRONIC)) {
    if (random.chance((illness.prevalence * person.age) / 60)) diagnosedAt.set(illness, 2 * random.whole(1, 3));
  }
  const illAt = 2 * random.whole(0, 3) + 1;

  return Array.from({ length: count }, (_, index) => {
    const day = Math.floor((start + gap * (index + random.between(0.4, 0.85))) / DAY_MS) * DAY_MS;
    const time = day + 14 * HOUR_MS + (random.whole(0, 24) * HOUR_MS) / 4;
    const checkUp = index % 2 === 0;
    return {
      time,
      years: (time - start) / YEAR_MS,
      checkUp,
      acute: index === illAt || (!checkUp && random.chance(0.15)) ? random.pick(ACUTE) : undefined,
      diagnosed: [...diagnosedAt].filter(([, at]) => at === index).map(([illness]) => illness),
      burden(illness) {
        const at = diagnosedAt.get(illness);
        if (at === undefined) return 0;
        return index <= at ? 0.45 + (0.55 * index) / at : 0.25 + 0.75 * 0.5 ** (index - at);
      },
    };
  });
}
