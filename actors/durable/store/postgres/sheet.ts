type ColumnType = 'text' | 'int' | 'bigint' | 'float8' | 'boolean';

/** The argument `s` of a function that works on sets. It has a key for each sheet with rows, and for each of its columns. */
export type Sheets = Record<string, unknown>;

/**
 * Rows that go to the server column by column, so that it parses no key twice. All but text goes as the literal of an
 * array, since `jsonb` would first make a `numeric` of each number.
 */
export class Sheet<Column extends string> {
  private readonly columns: [Column, ColumnType][];

  constructor(
    private readonly name: string,
    types: Record<Column, ColumnType>,
  ) {
    this.columns = Object.entries(types) as [Column, ColumnType][];
  }

  /** In SQL, how many rows it has, or null if none. */
  get size(): string {
    return `(s->>'${this.name}')::int`;
  }

  /** In SQL, its rows under that alias, numbered from 1 as `ordinal`. */
  as(alias: string): string {
    const sources = this.columns.map(([column, type]) => {
      const key = `'${this.name}.${column}'`;
      return type === 'text' ? `jsonb_array_elements_text(s->${key})` : `unnest((s->>${key})::${type}[])`;
    });
    const names = this.columns.map(([column]) => `"${column}"`);
    return `ROWS FROM (${sources.join(', ')}) WITH ORDINALITY AS ${alias} (${names.join(', ')}, ordinal)`;
  }

  /** A column of nothing but nulls is left out, and reads as nulls. */
  write(sheets: Sheets, rows: readonly { readonly [C in Column]?: unknown }[]): void {
    if (rows.length === 0) return;
    sheets[this.name] = rows.length;
    for (const [column, type] of this.columns) {
      const values = rows.map((row) => row[column] ?? null);
      if (values.every((value) => value === null)) continue;
      sheets[`${this.name}.${column}`] = type === 'text' ? values : `{${JSON.stringify(values).slice(1, -1)}}`;
    }
  }
}

/**
 * In SQL, the rows of a table that meet a condition on the row before, as `found`, each with its address as `spot`. A
 * statement that changes them joins by that. No plan can then go through the whole table, however small that was when
 * the plan was made. An address holds only for a row that no other transaction may change meanwhile.
 */
export const lookUp = (table: string, condition: string, ...columns: string[]): string =>
  `LATERAL (SELECT ${['ctid AS spot', ...columns].join(', ')} FROM ${table} WHERE ${condition} OFFSET 0) found`;
