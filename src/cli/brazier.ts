#!/usr/bin/env node
import { run } from './run.ts';

await run('brazier', {
  config: () => import('./config.ts'),
});
