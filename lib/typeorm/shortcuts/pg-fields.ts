import { newMemo, proved } from './memo';
import { isTested } from './tested-code';

interface Field {
  name: string;
  readonly dataTypeID: number;
  readonly format?: string;
}

interface PgResult {
  fields: Field[];
  _types?: { getTypeParser(type: number, format: string): unknown };
  _parsers?: unknown[];
  /** What pg copies for each row. */
  _prebuiltEmptyResultObject: object;
  addFields: (fields: Field[]) => void;
}

interface Blank {
  readonly names: readonly string[];
  readonly row: object;
}

const blanks = newMemo<Blank>(({ names }) => names.join().length + 30 * names.length);

function addFields(this: PgResult, fields: Field[]): void {
  const build = (): object => {
    (Object.getPrototypeOf(this) as PgResult).addFields.call(this, fields);
    return this._prebuiltEmptyResultObject;
  };
  const types = this._types;
  if (!types || fields.length === 0) return void build();
  const key = `${fields.length} ${fields[fields.length - 1].name}`;
  const known = blanks.get(key);
  if (!known?.names.every((name, at) => name === fields[at].name))
    return void blanks.set(key, { names: fields.map(({ name }) => name), row: build() });
  this._prebuiltEmptyResultObject = proved(known.row, build);
  this.fields = fields;
  this._parsers = fields.map((field, at) => {
    // V8 has this copy among its keys already.
    field.name = known.names[at];
    return types.getTypeParser(field.dataTypeID, field.format || 'text');
  });
}

/** pg builds a blank row for each result, which takes longer than parsing a few rows. This gives it the last such one. */
export function rememberFields(query: object): void {
  const { _result: result } = query as { _result?: PgResult };
  if (result?.addFields && isTested(result.addFields)) result.addFields = addFields;
}
