// What some tests need from the machine. Without it they skip and say how to get it; .ci/run fails on any skip.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

function need(found: string | undefined, advice: string) {
  if (!found) console.warn(`Skipping: ${advice}`);
  return found;
}

/** The folder `fhir` or `fsh` of the public corpus, for `describe.skipIf(!corpus('fhir'))`. */
export function corpus(part: 'fhir' | 'fsh') {
  const folder = process.env.BRAZIER_CORPUS && join(process.env.BRAZIER_CORPUS, part);
  return need(
    folder && existsSync(folder) ? folder : undefined,
    `set BRAZIER_CORPUS to a folder with the public "${part}" data, as docs/development.md describes.`,
  );
}

/** The path of a Chromium program. */
export function chromiumPath() {
  const onPath = (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)));
  return need(
    [process.env.BRAZIER_CHROMIUM ?? '', ...onPath].find((path) => existsSync(path)),
    'install Chromium (apt-get install chromium) or set BRAZIER_CHROMIUM to its path.',
  );
}
