import { readdirSync, readFileSync } from 'node:fs';

function childrenOf(pid: number): number[] {
  try {
    const lists = readdirSync(`/proc/${pid}/task`).map((task) =>
      readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8'),
    );
    return lists.join(' ').match(/\d+/g)?.map(Number) ?? [];
  } catch {
    return [];
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended already.
  }
}

/** Ends the group that this process has led. */
export function endGroup(pid: number): void {
  kill(-pid);
}

/** Ends a live process with its group and, where the system lists them, the descendants that have left that. */
export function endTree(pid: number): void {
  const tree = [pid];
  for (const member of tree) tree.push(...childrenOf(member));
  for (const member of tree) {
    endGroup(member);
    kill(member);
  }
}
