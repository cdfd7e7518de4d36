// One test file for all groups, so that each program runs once and every law checks its history.

import './life-cycle.ts';
import './ordering.ts';
import './cancellation.ts';
import './time.ts';
import './threads.ts';
