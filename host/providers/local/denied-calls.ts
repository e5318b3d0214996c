// The system calls that a guest may not make. Ordinary programs do not need them, container runtimes refuse them too,
// and each opens a large part of the kernel.

/** A 64-bit kernel also runs 32-bit programs, whose calls have other numbers. `audit` is the kernel's id of each. */
export const ARCHITECTURES = [
  { name: "x64", audit: 0xc000003e, prctl: 157, socket: 41 },
  { name: "ia32", audit: 0x40000003, prctl: 172, socket: 359 },
  { name: "arm64", audit: 0xc00000b7, prctl: 167, socket: 198 },
  { name: "arm", audit: 0x40000028, prctl: 172, socket: 281 },
] as const;

/** Each call's numbers, in the order of `ARCHITECTURES`. Null where one lacks the call. */
export const DENIED_CALLS: Record<string, (number | null)[]> = {
  // Keyrings, which no namespace separates from those of the host's session
  add_key: [248, 286, 217, 309],
  request_key: [249, 287, 218, 310],
  keyctl: [250, 288, 219, 311],
  // Programs, probes and queues that run inside the kernel
  bpf: [321, 357, 280, 386],
  perf_event_open: [298, 336, 241, 364],
  userfaultfd: [323, 374, 282, 388],
  io_uring_setup: [425, 425, 425, 425],
  io_uring_enter: [426, 426, 426, 426],
  io_uring_register: [427, 427, 427, 427],
  // Modules and kernels
  init_module: [175, 128, 105, 128],
  finit_module: [313, 350, 273, 379],
  delete_module: [176, 129, 106, 129],
  kexec_load: [246, 283, 104, 347],
  kexec_file_load: [320, null, 294, 401],
  // Mounts, and files that are reached around them
  mount: [165, 21, 40, 21],
  umount: [null, 22, null, null],
  umount2: [166, 52, 39, 52],
  pivot_root: [155, 217, 41, 218],
  open_tree: [428, 428, 428, 428],
  open_tree_attr: [467, 467, 467, 467],
  move_mount: [429, 429, 429, 429],
  fsopen: [430, 430, 430, 430],
  fsconfig: [431, 431, 431, 431],
  fsmount: [432, 432, 432, 432],
  fspick: [433, 433, 433, 433],
  mount_setattr: [442, 442, 442, 442],
  open_by_handle_at: [304, 342, 265, 371],
  // The machine as a whole
  quotactl: [179, 131, 60, 131],
  quotactl_fd: [443, 443, 443, 443],
  swapon: [167, 87, 224, 87],
  swapoff: [168, 115, 225, 115],
  reboot: [169, 88, 142, 88],
  acct: [163, 51, 89, 51],
  syslog: [103, 103, 116, 103],
  iopl: [172, 110, null, null],
  ioperm: [173, 101, null, null],
};
