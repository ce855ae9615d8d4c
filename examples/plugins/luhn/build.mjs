// Assembles luhn.wat with the npm package `wabt`: node build.mjs [output file]
import { readFileSync, writeFileSync } from 'node:fs';
import loadWabt from 'wabt';

const wabt = await loadWabt();
const source = readFileSync(new URL('luhn.wat', import.meta.url), 'utf8');
const module = wabt.parseWat('luhn.wat', source, { annotations: true });
module.validate();
writeFileSync(process.argv[2] ?? new URL('luhn.wasm', import.meta.url), module.toBinary({}).buffer);
