// Which kinds of computer a run tests.
const TARGET_NAMES = ["local", "docker", "swarm"] as const;
export type TargetName = (typeof TARGET_NAMES)[number];

/**
 * Returns the targets that SANDCALL_TEST_TARGETS names. Without it, a run gets an engine only if one of its files has
 * tests for that engine alone. So the whole suite runs everywhere, and most single files run without Docker.
 */
export function chooseTargets(testSources: string[]): TargetName[] {
  const named = process.env.SANDCALL_TEST_TARGETS;
  if (named) return parse(named);
  const chosen: TargetName[] = ["local"];
  if (testSources.some((source) => /\bhasDocker\b/.test(source))) chosen.push("docker");
  if (testSources.some((source) => /\bhasSwarm\b/.test(source))) chosen.push("swarm");
  return chosen;
}

/** For test files. The global set-up has put its choice into the variable by then. */
export function isChosen(name: TargetName): boolean {
  return parse(process.env.SANDCALL_TEST_TARGETS || "all").includes(name);
}

function parse(list: string): TargetName[] {
  if (list === "all") return [...TARGET_NAMES];
  return list.split(",").map((word) => {
    const name = TARGET_NAMES.find((known) => known === word.trim());
    if (name) return name;
    throw new Error(`SANDCALL_TEST_TARGETS names "${word}". Use "all", or some of ${TARGET_NAMES.join(",")}.`);
  });
}
