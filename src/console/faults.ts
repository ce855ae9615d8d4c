import { InputError } from '../auth/index.ts';
import { SettingsError } from '../config/settings.ts';
import { capitalized } from '../text/capitalized.ts';
import type { Answer } from './router.ts';
import type { FormValues } from './ui/forms.ts';

/** Runs a form's action. If its input is refused, answers with the form again and each field's fault. */
export async function orShowFaults(
  action: () => Promise<Answer>,
  showForm: (errors: FormValues) => Answer | Promise<Answer>,
): Promise<Answer> {
  try {
    return await action();
  } catch (error) {
    if (!(error instanceof InputError || error instanceof SettingsError)) throw error;
    const sentences = Object.entries(error.faults).map(([name, fault]) => [
      name,
      fault.replace(/^[a-z]+\b(?![./])/, capitalized),
    ]);
    return { ...(await showForm(Object.fromEntries(sentences))), status: 400 };
  }
}
