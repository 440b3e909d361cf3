const { charCodeAt } = String.prototype;

/**
 * `text.charCodeAt(at)`, for hot loops. V8 has a dozen kinds of string, and once a place in the code has met five of
 * them, it looks the method up anew for every character. The same goes for `text.length`, so read that once.
 */
export function codeAt(text: string, at: number): number {
  return charCodeAt.call(text, at);
}
