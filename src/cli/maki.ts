#!/usr/bin/env node
import { run } from './run.ts';

/** maki takes these before the command's name too. Ours are the command's own, so the name moves to the front. */
const GLOBAL_FLAG = /^(?:-v+|--verbose|--no-color|--(?:config|threads)=.*|-[cj].+)$/;
const GLOBAL_OPTION = /^(?:-[cj]|--config|--threads)$/;

const { argv } = process;
let name = 2;
while (GLOBAL_FLAG.test(argv[name] ?? '') || GLOBAL_OPTION.test(argv[name] ?? ''))
  name += GLOBAL_OPTION.test(argv[name] ?? '') ? 2 : 1;
argv.splice(2, 0, ...argv.splice(name, 1));

await run('maki', {
  format: () => import('./format.ts'),
  fmt: () => import('./format.ts'),
  lint: () => import('./lint.ts'),
  check: () => import('./lint.ts'),
  rules: () => import('./lint.ts'),
  lsp: () => import('./lsp.ts'),
});
