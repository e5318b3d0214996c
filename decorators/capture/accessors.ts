/** Plain objects whose accessors must be sent as code. The value codec would call the getters and send the results. */
export const withAccessors = new WeakSet<object>();
