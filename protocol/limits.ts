// Each limit is checked by the receiver. The Python codec repeats the value limits in python/sandcall/_format.py.

export const MIB = 1024 * 1024;

/** One call's arguments, or its result, once encoded. Below the longest string that V8 can hold. */
export const MAX_VALUE_BYTES = 384 * MIB;
export const MAX_VALUE_DEPTH = 1000;

/** The keys of one object. V8 becomes extremely slow beyond this. */
export const MAX_OBJECT_KEYS = 8_000_000;

/** The characters of all the regular expressions in one value, which are parsed as it is decoded. */
export const MAX_PATTERN_LENGTH = 65_536;

/** An error's name, message and stack are each truncated to this length. */
export const MAX_ERROR_TEXT_LENGTH = 1_000_000;

/** A frame's JSON header. */
export const MAX_HEADER_BYTES = 4 * MIB;

/** A longer payload crosses the WebSocket in pieces of this size, so that small frames can pass between them. */
export const PIECE_BYTES = 256 * 1024;

/** How much a lane's sender may have unacknowledged before it should pause. */
export const LANE_WINDOW_BYTES = MIB;

/**
 * Unread data at which the receiver closes the link. It exceeds the window, since a process's final output is sent
 * without waiting for credit.
 */
export const LANE_MAX_UNREAD_BYTES = 8 * MIB;

/** Data on all of a link's lanes that have no listener, at which the host drops the link. */
export const MAX_UNCLAIMED_BYTES = 16 * MIB;

/** Replies and data that a guest has not read yet, at which the host stops reading from that guest. */
export const MAX_UNSENT_BYTES = 32 * MIB;

/** How often a guest may ask for one call's code. */
export const MAX_CODE_REQUESTS = 4;

/** Requests that a guest may have open on its host: network connections, callbacks and generator items. */
export const MAX_GUEST_REQUESTS = 1024;

/** The longest delay that Node's timers accept. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;

export function formatBytes(bytes: number): string {
  return `${Number((bytes / MIB).toFixed(1))} MiB`;
}
