/** Turns findings into issues: each fault once, errors first, and not without end. */
import type { Issue } from '../outcome.ts';
import type { Finding } from './run.ts';

const MOST_ISSUES = 1000;

export class Report {
  readonly #errors: Issue[] = [];
  readonly #warnings: Issue[] = [];
  #listed: Set<string> | undefined;
  #expanded: Set<readonly Finding[]> | undefined;
  readonly #wantsWarnings: boolean;

  constructor(wantsWarnings: boolean) {
    this.#wantsWarnings = wantsWarnings;
  }

  get isFull(): boolean {
    return this.#errors.length >= MOST_ISSUES;
  }

  get hasErrors(): boolean {
    return this.#errors.length > 0;
  }

  add(findings: readonly Finding[]): void {
    for (const { severity, code, node, step = '', message, source, causes } of findings) {
      const list = severity === 'error' ? this.#errors : this.#warnings;
      if (list.length >= MOST_ISSUES || (severity !== 'error' && !this.#wantsWarnings)) continue;
      this.#listed ??= new Set();
      this.#expanded ??= new Set();
      const path = node.path + step;
      const text = `${path} ${message}`;
      // A fault that two profiles share is listed with the first.
      if (!this.#listed.has(text)) {
        this.#listed.add(text);
        list.push({ severity, code, diagnostics: source ? `${text} [${source}]` : text, expression: [path] });
      }
      if (causes && !this.#expanded.has(causes)) {
        this.#expanded.add(causes);
        this.add(causes);
      }
    }
  }

  issues(): Issue[] {
    if (!this.isFull) return [...this.#errors, ...this.#warnings];
    return [
      ...this.#errors,
      { severity: 'error', code: 'too-costly', diagnostics: `Stopped after ${MOST_ISSUES} errors` },
    ];
  }
}
