/** Awaits the import of an optional peer. If it is missing, `fail` gets the words that say how to install it. */
export async function importPeer<T>(
  loading: Promise<T>,
  install: string,
  fail: (message: string) => Error,
): Promise<T> {
  try {
    return await loading;
  } catch (error) {
    if (!/MODULE_NOT_FOUND/.test(Object(error).code)) throw error;
    throw fail(`A package that this needs is not installed. Run "npm install ${install}".`);
  }
}
