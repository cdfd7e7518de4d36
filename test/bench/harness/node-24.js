function node24() {
  const path = process.env.CALLBOARD_TEST_NODE;
  if (!path) throw new Error('Set CALLBOARD_TEST_NODE to the path of Node 24.');
  return path;
}

/** The same workload, with every contender on Node 24. */
export function onNode24(workload) {
  const checked = (contender) => () => {
    if (!process.version.startsWith('v24.')) throw new Error(`CALLBOARD_TEST_NODE is Node ${process.version}, not 24.`);
    return contender();
  };
  const contenders = Object.entries(workload.contenders).map(([name, contender]) => [name, checked(contender)]);
  return {
    ...workload,
    name: `${workload.name}, on Node 24`,
    node: node24,
    contenders: Object.fromEntries(contenders),
  };
}
