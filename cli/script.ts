/** A script that is ready to be copied into a computer and run there. */
export interface Script {
  /** The contents of each file, by its path within one folder. */
  files: Map<string, Uint8Array | string>;
  /** Folders that the script expects, though no file in `files` is in them. */
  folders?: string[];
  /** The pip requirements that the script declares. */
  requirements?: string[];
  /** The path of the file to run. */
  entry: string;
  /** Runs the script. It gets the folder as `$0`, and the entry and the script's arguments as `$@`. */
  shellLine: string;
}
