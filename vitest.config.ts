import { defineConfig } from 'vitest/config';

const patience = { testTimeout: 60_000, hookTimeout: 60_000 };

/** The whole-product tests that run a second time, with their requests spread over two processes on PostgreSQL. */
const SPREAD = [
  'test/{rest,clients,bulk-export,console-rights}.test.ts',
  'test/smart/{authorize,tokens,libraries}.test.ts',
];

export default defineConfig({
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    maxWorkers: 2,
    projects: [
      { test: { name: 'main', include: ['src/**/*.test.ts', 'test/**/*.test.ts'], ...patience } },
      {
        test: {
          name: 'two processes',
          include: SPREAD,
          env: { BRAZIER_TEST_SPREAD: '1' },
          setupFiles: ['test/support/spread-check.ts'],
          ...patience,
        },
      },
    ],
  },
});
