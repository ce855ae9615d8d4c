/** Whether a QuestionnaireResponse follows its Questionnaire (questionnaireresponse.html). */

import { quoted } from '../../outcome.ts';
import { objectsIn } from '../../parameters.ts';
import { isResource, type JsonObject, type Resource } from '../../resource.ts';
import { type Answer, every, some } from '../../terminology/answer.ts';
import { textOf } from '../../terminology/canonicals.ts';
import { highest, pickVersion, splitCanonical } from '../../terminology/versions.ts';
import { descendantsOf, Node } from '../../validate/node.ts';
import { type Check, type Run, UNDECIDED } from '../run.ts';
import { counted } from '../slicing.ts';
import { order } from '../values.ts';
import { checkAnswer, extensionsOf, isSame, limitOf } from './answers.ts';

const bundledQuestionnaires = new WeakMap<JsonObject, Resource[]>();

function questionnairesIn(bundle: JsonObject): Resource[] {
  const found =
    bundledQuestionnaires.get(bundle) ??
    objectsIn(bundle.entry).flatMap(({ resource }) =>
      isResource(resource) && resource.resourceType === 'Questionnaire' ? resource : [],
    );
  bundledQuestionnaires.set(bundle, found);
  return found;
}

/** The questionnaire is contained, in the same Bundle or in a guide. */
function questionnaireAt(reference: Node, run: Run): Node | undefined {
  const resolved = run.resolver.resolve(reference);
  if (resolved) return resolved.type === 'Questionnaire' ? resolved : undefined;
  const [url, version] = splitCanonical(String(reference.value));
  const entry = reference.rootResource.parent;
  const bundled = entry?.type === 'Bundle.entry' && entry.parent?.object ? questionnairesIn(entry.parent.object) : [];
  const candidates = [...bundled, ...run.library.canonicals.list('Questionnaire')].filter((each) => each.url === url);
  const versionOf = (each: Resource) => textOf(each.version);
  const found = version === undefined ? highest(candidates, versionOf) : pickVersion(candidates, version, versionOf);
  return found && Node.of(found);
}

const COMPARISONS = new Map<string | undefined, (difference: number) => boolean>([
  ['>', (difference) => difference > 0],
  ['<', (difference) => difference < 0],
  ['>=', (difference) => difference >= 0],
  ['<=', (difference) => difference <= 0],
]);

const UNKNOWN = { missing: 'its condition cannot be evaluated' };

function isMet(condition: Node, values: readonly Node[]): Answer {
  const [wanted] = condition.named('answer');
  const operator = condition.text('operator');
  if (!wanted) return UNKNOWN;
  if (operator === 'exists') return values.length > 0 === wanted.value;
  if (operator === '=') return values.some((value) => isSame(value, wanted));
  // R4 defines this operator in two ways, which differ for no answer and for several.
  if (operator === '!=') return values.length === 1 ? !values.some((value) => isSame(value, wanted)) : UNKNOWN;
  return some(values, ({ value }) => {
    const difference = order(value, wanted.value);
    return difference === undefined ? UNKNOWN : (COMPARISONS.get(operator)?.(difference) ?? UNKNOWN);
  });
}

const valuesOf = (item: Node): Node[] => item.named('answer').flatMap((answer) => answer.named('value'));

/** A caller can send both the questions and the answers, and the work is their product. */
const MOST_STEPS = 500_000;
const stepsTaken = new WeakMap<Run, number>();

/** Whether a validation has enough steps left for some work, which they are then taken for. */
function afford(run: Run, steps: number): boolean {
  const taken = (stepsTaken.get(run) ?? 0) + steps;
  stepsTaken.set(run, taken);
  return taken <= MOST_STEPS;
}

class ResponseCheck {
  readonly #run: Run;
  readonly #isFinished: boolean;
  /** For the response, an item or an answer, the answers anywhere within it, by linkId. */
  readonly #within = new Map<Node, Map<string | undefined, Node[]>>();

  constructor(response: Node, run: Run) {
    this.#run = run;
    this.#isFinished = /^(?:completed|amended)$/.test(response.text('status') ?? '');
  }

  /** `holder` is the response, an item or an answer, and `definition` is the questionnaire or its item. */
  checkItems(holder: Node, definition: Node): void {
    const questions = definition.named('item');
    if (!afford(this.#run, questions.length)) return;
    const given = new Map<string | undefined, Node[]>(questions.map((question) => [question.text('linkId'), []]));
    for (const item of holder.named('item')) {
      const linkId = item.text('linkId');
      const same = given.get(linkId);
      if (same) same.push(item);
      else if (linkId !== undefined) {
        const message = `must be that of an item at this place in the questionnaire, not ${quoted(linkId)}`;
        this.#run.error(item, 'structure', message, undefined, '.linkId');
      }
    }
    for (const question of questions) this.#checkQuestion(holder, question, given.get(question.text('linkId')) ?? []);
  }

  #checkQuestion(holder: Node, question: Node, items: readonly Node[]): void {
    const run = this.#run;
    const isGroup = question.text('type') === 'group';
    const isEnabled = this.#isEnabled(question, holder);
    const filled = items.find((item) => item.named(isGroup ? 'item' : 'answer').length > 0);
    if (filled && isEnabled === false) run.error(filled, 'invariant', 'is answered, but its enableWhen is not met');
    if (!filled && isEnabled === true && question.object?.required === true && this.#isFinished)
      run.error(
        holder,
        'required',
        `must answer the required item ${quoted(question.text('linkId') ?? '')}`,
        undefined,
        '.item',
      );
    for (const [at, item] of items.entries()) {
      if (at > 0 && !(isGroup && question.object?.repeats === true))
        run.error(item, 'structure', 'repeats a linkId, which only a group that repeats may do');
      if (isGroup || question.text('type') === 'display') {
        if (item.named('answer').length > 0)
          run.error(item, 'structure', `is not allowed for a ${question.text('type')} item`, undefined, '.answer');
      } else this.#checkAnswers(item, question);
      if (isGroup || item.named('item').length > 0) this.checkItems(item, question);
    }
  }

  #checkAnswers(item: Node, question: Node): void {
    const run = this.#run;
    const answers = item.named('answer');
    const values = valuesOf(item);
    const rules = question.named('answerOption').length + question.named('extension').length;
    if (!afford(run, (values.length + 1) * rules)) return;
    const exclusive = question
      .named('answerOption')
      .filter((option) => extensionsOf(option, 'questionnaire-optionExclusive')[0]?.value === true)
      .flatMap((option) => option.named('value'));
    const isAlone =
      question.object?.repeats !== true || values.some((value) => exclusive.some((each) => isSame(each, value)));
    const most = isAlone ? 1 : (limitOf(question, 'questionnaire-maxOccurs') ?? answers.length);
    const least = this.#isFinished ? (limitOf(question, 'questionnaire-minOccurs') ?? 0) : 0;
    if (answers.length > most || answers.length < least) {
      const wanted =
        answers.length > most ? `may have at most ${counted(most)}` : `must have at least ${counted(least)}`;
      run.error(item, 'structure', `${wanted}, but has ${answers.length}`, undefined, '.answer');
    }
    for (const value of values) checkAnswer(value, question, run);
    for (const answer of answers) this.checkItems(answer, question);
  }

  #isEnabled(question: Node, holder: Node): Answer {
    if (!afford(this.#run, question.named('extension').length + question.named('enableWhen').length)) return UNKNOWN;
    if (question.named('extension').some((each) => each.text('url')?.endsWith('enableWhenExpression'))) return UNKNOWN;
    const conditions = question.named('enableWhen');
    const test = (condition: Node): Answer => {
      const values = this.#nearest(condition.text('question'), holder);
      return afford(this.#run, values.length) ? isMet(condition, values) : UNKNOWN;
    };
    const isAny = question.text('enableBehavior') === 'any' && conditions.length > 0;
    return isAny ? some(conditions, test) : every(conditions, test);
  }

  /** The answers to a question, from the innermost repetition that has it. */
  #nearest(linkId: string | undefined, from: Node): readonly Node[] {
    const found = this.#answersWithin(from).get(linkId);
    return found ?? (from.parent && from.resource !== from ? this.#nearest(linkId, from.parent) : []);
  }

  #answersWithin(holder: Node): Map<string | undefined, Node[]> {
    let found = this.#within.get(holder);
    if (found) return found;
    found = new Map();
    this.#within.set(holder, found);
    for (const node of [holder, ...descendantsOf(holder)]) {
      if (node.type !== 'QuestionnaireResponse.item' || node.resource !== holder.resource) continue;
      const values = found.get(node.text('linkId')) ?? [];
      for (const value of valuesOf(node)) values.push(value);
      found.set(node.text('linkId'), values);
    }
    return found;
  }
}

export const responseFollowsQuestionnaire: Check = (response, run) => {
  const [reference] = response.named('questionnaire');
  if (typeof reference?.value !== 'string') return;
  const questionnaire = questionnaireAt(reference, run);
  if (!questionnaire)
    return run.warn(
      reference,
      'not-found',
      `was not checked: the questionnaire ${quoted(reference.value)} is not loaded`,
    );
  new ResponseCheck(response, run).checkItems(response, questionnaire);
  if (!afford(run, 0)) run.warn(response, UNDECIDED, 'was checked only in part: it has too many items and options');
};
