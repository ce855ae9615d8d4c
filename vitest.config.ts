import { defineConfig } from 'vitest/config';

// Files share a worker's modules, which saves a third of the run: no module holds a part's state.
const common = { isolate: false, testTimeout: 60_000, hookTimeout: 60_000, expect: { poll: { timeout: 20_000 } } };

/** The whole-product tests that run a second time, with their requests spread over two processes on PostgreSQL. */
const SPREAD = [
  'test/{rest,clients,bulk-export,console-rights}.test.ts',
  'test/smart/{authorize,tokens,libraries}.test.ts',
];

/** `npm run test:spread` adds these, which take minutes that way. */
const SPREAD_ON_REQUEST = [
  'test/{console-browser,demo-launch,rest-synthea}.test.ts',
  'test/{access/rules,apps/console,apps/platform,search/http,smart/accounts}.test.ts',
];

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    maxWorkers: 2,
    projects: [
      { test: { name: 'main', include: ['src/**/*.test.ts', 'test/**/*.test.ts'], ...common } },
      {
        test: {
          name: 'two processes',
          include: mode === 'spread' ? [...SPREAD, ...SPREAD_ON_REQUEST] : SPREAD,
          env: { BRAZIER_TEST_SPREAD: '1' },
          setupFiles: ['test/support/spread-check.ts'],
          ...common,
        },
      },
    ],
  },
}));
