// The record generator, for benchmarks.
export { sharedBundle, transactionBundle } from './records/bundles.ts';
export { sharedResources } from './records/clinic.ts';
export { type GeneratorOptions, generatePatients, type PatientRecord } from './records/generate.ts';
