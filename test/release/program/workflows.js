// Every workflow that has runs in the fixtures.

import * as charts from './charts.js';
import * as failures from './failures.js';
import * as families from './families.js';
import * as ordering from './ordering.js';
import * as values from './values.js';
import * as waits from './waits.js';

export const WORKFLOWS = [charts, failures, families, ordering, values, waits]
  .flatMap(Object.values)
  .filter(({ version }) => version !== undefined);
