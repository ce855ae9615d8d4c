import type { Values } from '../config/schema.ts';

export interface DemoLogin {
  name: string;
  password: string;
  admin: boolean;
  fhirUser: string;
  description: string;
}

/** The demo's users. Their passwords are public, and work only under `--demo`. */
export const demoLogins = (values: Values): DemoLogin[] => [
  {
    name: 'clinician',
    password: 'demo',
    admin: true,
    fhirUser: 'Practitioner/demo-practitioner-1',
    description: 'an administrator who sees every patient',
  },
  {
    name: 'patient',
    password: 'demo',
    admin: false,
    fhirUser: 'Patient/demo-1',
    // A public password is never tied to one of an upstream's own patients unasked.
    description: values['upstream.url']
      ? "sees one record: first, as clinician, tie it to one of the upstream's patients under Users"
      : 'sees only their own record',
  },
];
