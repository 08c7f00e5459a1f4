/** Makes calls of `task` run one after another, in the order made. */
export function inTurn<Args extends unknown[], Result>(
  task: (...args: Args) => Promise<Result>,
): (...args: Args) => Promise<Result> {
  let last: Promise<unknown> = Promise.resolve();
  return (...args) => {
    const result = last.then(() => task(...args));
    last = result.then(ignore, ignore);
    return result;
  };
}

const ignore = (): void => {};
