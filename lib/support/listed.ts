const MAX_LISTED = 12;

/** For a message: the first items, and how many more there are. */
export function listed(items: readonly string[], separator = ', ', most = MAX_LISTED): string {
  return items.slice(0, most).join(separator) + (items.length > most ? ` and ${items.length - most} more` : '');
}
