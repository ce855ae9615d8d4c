/** The demo's users. Their passwords are public, and work only under `--demo`. */
export const DEMO_LOGINS = [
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
    description: 'sees only their own record',
  },
] as const;
