/** The features that each one uses, besides the row filter. One that is listed here goes only with those that use it. */
export const BUILDS_ON = {
  budget: ['observe'],
  cache: ['result-size', 'timeout'],
  'data-scope': ['table-names'],
  'foreign-keys': ['table-names'],
  'full-table': ['write-limit'],
  limit: ['pagination'],
  metrics: ['report'],
  policies: ['table-names'],
  'prepared-statements': ['marking'],
  report: ['observe', 'table-names'],
  'result-size': ['limit'],
  'row-filter': ['table-names'],
  'slow-query': ['query-log'],
  timeout: ['observe'],
  'write-limit': ['observe'],
};
