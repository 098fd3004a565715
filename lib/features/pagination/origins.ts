import type { PageRequest } from './page-request';

/** The pages that have been made, each with what was asked for and with its guard's `pagination.shape`. */
export const origins = new WeakMap<object, { readonly request: PageRequest; readonly shape: unknown }>();
