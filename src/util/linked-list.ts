export interface ListNode<Value> {
  readonly value: Value;
  previous: ListNode<Value> | undefined;
  next: ListNode<Value> | undefined;
}

/**
 * Values that come and go with each request, in order of arrival. A long-lived Set would do the same, but its
 * discarded tables keep the values alive into the old generation, which makes each collection five times dearer.
 */
export class LinkedList<Value> {
  size = 0;
  first: ListNode<Value> | undefined;
  last: ListNode<Value> | undefined;

  add(value: Value): ListNode<Value> {
    const node = { value, previous: this.last, next: undefined };
    if (this.last) this.last.next = node;
    else this.first = node;
    this.last = node;
    this.size++;
    return node;
  }

  /** Returns false for a node that has been removed already. */
  remove(node: ListNode<Value>): boolean {
    const { previous, next } = node;
    if (!previous && node !== this.first) return false;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    node.previous = undefined;
    node.next = undefined;
    this.size--;
    return true;
  }

  /** A copy, which stays whole while values are removed. */
  values(): Value[] {
    const values: Value[] = [];
    for (let node = this.first; node; node = node.next) values.push(node.value);
    return values;
  }
}
