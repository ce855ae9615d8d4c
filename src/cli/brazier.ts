#!/usr/bin/env node
import { run } from './run.ts';

await run('brazier', {
  config: () => import('./config.ts'),
  format: () => import('./format.ts'),
  fmt: () => import('./format.ts'),
  lint: () => import('./lint.ts'),
  rules: () => import('./lint.ts'),
  lsp: () => import('./lsp.ts'),
});
