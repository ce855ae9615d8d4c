export type Tool = 'test-client' | 'test-server';

/** The `state` of a test run's authorization request. */
export const stateOf = (tool: Tool, runId: string): string => `${tool}.${runId}`;

/**
 * Where the answer to a test run's authorization request goes instead of the app's redirect URI. Anyone may send
 * such a state: it only brings the answer to the console in the same browser, which takes it for its own run alone.
 */
export function divertToConsole(location: string, baseUrl: string): string | undefined {
  const answer = URL.parse(location)?.searchParams;
  const [, tool, runId] = /^(test-client|test-server)\.([\w-]{22})$/.exec(answer?.getAll('state').at(-1) ?? '') ?? [];
  return tool && `${baseUrl}/${tool}/${runId}/callback?${answer}`;
}
