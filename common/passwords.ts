/** Hides the user and password of each URL. A password may itself hold an "@". */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/)[^\s/]+@/g, "$1***@");
}
