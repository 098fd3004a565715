import type { Shape, Test } from './rule-set';

/** Of all shapes together, which then take about 25 MB. */
const MAX_NODES = 100_000;

class Node extends Map<unknown, Node> {
  key?: string;
}

let lastKey = 0;

/** Gives equal shapes one key. It runs for every request, so it walks a trie and writes no text. */
export class ShapeKeys {
  private root = new Node();
  private size = 0;

  /** A shape that has been forgotten gets a new key, and so new plans. */
  of({ rules, subjects }: Shape): string {
    if (this.size > MAX_NODES) [this.root, this.size] = [new Node(), 0];
    let node = this.along(this.root, subjects);
    for (const { at, actions, subjects: places, isInverted, reason, tests, fields = [], mistake } of rules) {
      node = this.along(this.along(this.step(node, isInverted ? ~at : at), actions), places);
      node = this.alongTests(this.step(this.step(this.along(node, fields), reason), mistake?.problem), tests);
    }
    return (node.key ??= String(++lastKey));
  }

  private alongTests(start: Node, tests: readonly Test[]): Node {
    let node = this.step(start, tests.length);
    for (const { path, operator, isNegated, takesNull, value, within } of tests) {
      node = this.step(this.step(node, path), operator);
      node = this.step(node, (value ?? -1) * 4 + (isNegated ? 2 : 0) + (takesNull ? 1 : 0));
      if (within) node = this.alongTests(node, within);
    }
    return node;
  }

  private along(start: Node, parts: readonly unknown[]): Node {
    let node = this.step(start, parts.length);
    for (const part of parts) node = this.step(node, part);
    return node;
  }

  private step(node: Node, part: unknown): Node {
    let next = node.get(part);
    if (!next) {
      node.set(part, (next = new Node()));
      this.size++;
    }
    return next;
  }
}
