/** Whether a code belongs somewhere has three answers: yes, no and undecided. */

/** `missing` is a clause that says what the answer needs, such as "the code system http://loinc.org is not loaded". */
export interface Undecided {
  missing: string;
}

export type Answer = boolean | Undecided;

export const not = (answer: Answer): Answer => (typeof answer === 'boolean' ? !answer : answer);

/** One yes decides, whatever else is undecided. `context` is passed to the test, which saves hot code a closure. */
export function some<Item, Context = undefined>(
  items: Iterable<Item>,
  test: (item: Item, context: Context) => Answer,
  context?: Context,
): Answer {
  let result: Answer = false;
  for (const item of items) {
    const answer = test(item, context as Context);
    if (answer === true) return true;
    result ||= answer;
  }
  return result;
}

/** One no decides, whatever else is undecided. */
export const every = <Item>(items: Iterable<Item>, test: (item: Item) => Answer): Answer =>
  not(some(items, (item) => not(test(item))));
