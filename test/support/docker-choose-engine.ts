// Runs before each file of the "podman" and "gvisor" projects, and makes that engine the file's `docker` target.
const { SANDCALL_TEST_ENGINE: name = "", SANDCALL_TEST_ENGINES: started = "{}" } = process.env;
const engine: { host: string; home: string } | undefined = JSON.parse(started)[name];
process.env.SANDCALL_TEST_TARGETS = "docker";
if (engine) {
  process.env.DOCKER_HOST = engine.host;
  // A sweep of another engine's leftovers would drop their records, and so each has its own state folder.
  process.env.SANDCALL_HOME = engine.home;
} else {
  delete process.env.SANDCALL_BASE_IMAGE;
}
