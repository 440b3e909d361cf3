interface Waiter {
  readonly mark: number;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** A level that callers wait to see reached, such as the last position that every copy has. */
export class Watermark {
  #level = 0;
  /** By rising mark. */
  readonly #waiters: Waiter[] = [];
  #failure: Error | undefined;

  get level(): number {
    return this.#level;
  }

  reach(mark: number): Promise<void> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure);
    if (mark <= this.#level) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const index = this.#waiters.findLastIndex((waiter) => waiter.mark <= mark) + 1;
      this.#waiters.splice(index, 0, { mark, resolve, reject });
    });
  }

  set(level: number): void {
    this.#level = level;
    const firstAbove = this.#waiters.findIndex(({ mark }) => mark > level);
    for (const { resolve } of this.#waiters.splice(0, firstAbove < 0 ? this.#waiters.length : firstAbove)) resolve();
  }

  /** Fails those who wait, and all who come later. */
  fail(error: Error): void {
    this.#failure = error;
    for (const { reject } of this.#waiters.splice(0)) reject(error);
  }
}
