import type { Node } from '../../validate/node.ts';

/** The items of a recursive element, at every depth. */
export const nested = (node: Node, name: string): Node[] =>
  node.named(name).flatMap((item) => [item, ...nested(item, name)]);
