/*
 * reserve_heights: src/ledger/reservation.ts. The signer answers from memory, and its entries reach the disk later.
 * There is one position to a height. Each -D option below is a deliberate fault that the check must find.
 */
#define HEIGHTS 4
#define RESERVE 2
#define UNWRITTEN 3
#define NOTHING 0

typedef Entry {
  byte position;
  byte reserved;
}

/* What a power cut leaves. */
Entry disk;
bool handed_over;

/* The signer's memory. */
Entry unwritten[UNWRITTEN];
byte count;
/* Whether the entry on disk is the last that this signer knows to have stored. A swap succeeds only then. */
bool disk_is_known;
bool disk_is_own;
/* The signature that waits for the disk. */
byte waiting_position, waiting_value;

/* For the assertions only. */
byte released[HEIGHTS + 1];

#define higher(a, b) ((a) > (b) -> (a) : (b))
#define lower(a, b) ((a) < (b) -> (a) : (b))
#define newest_position (count > 0 -> unwritten[count - 1].position : disk.position)
#define newest_reserved (count > 0 -> unwritten[count - 1].reserved : disk.reserved)

inline release(position_, value_) {
  assert(released[position_] == NOTHING || released[position_] == value_);
  released[position_] = value_
}

inline drop_unwritten() {
  do
  :: count > 0 -> count--; unwritten[count].position = 0; unwritten[count].reserved = 0
  :: else -> break
  od;
  waiting_position = 0;
  waiting_value = NOTHING
}

inline close_reserved() {
  disk.position = higher(disk.position, disk.reserved);
  disk.reserved = 0
}

/* Before each request, the signer reads the store. It closes a reservation that is not its own. */
inline catch_up() {
  if
  :: !disk_is_known ->
     drop_unwritten();
#ifndef RESTART_KEEPS_HEIGHTS_OPEN
     close_reserved();
#endif
     disk_is_known = true;
     disk_is_own = false
  :: else
  fi
}

#ifdef RESERVATION_NOT_SYNCED
#define is_covered(position) (position <= unwritten[count - 1].reserved)
#else
#define is_covered(position) (disk_is_own && position <= disk.reserved && unwritten[count - 1].reserved > 0)
#endif

active proctype signer() {
  byte position, value, reserved;
  do
  :: atomic { /* A request. */
       waiting_position == 0 && count < UNWRITTEN && !handed_over;
       catch_up();
       select(position : 1 .. HEIGHTS);
       select(value : 1 .. 2);
       if
       :: position > newest_position ->
          if /* A reload may change the setting at any time. With none, the reservation is given back. */
          :: reserved = higher(newest_reserved, lower(position + RESERVE, HEIGHTS))
#ifdef RESERVATION_SHRINKS
          :: reserved = position
#else
          :: reserved = higher(newest_reserved, position)
#endif
          :: reserved = 0
          fi;
          unwritten[count].position = position;
          unwritten[count].reserved = reserved;
          count++;
          if
          :: is_covered(position) -> release(position, value)
          :: else -> waiting_position = position; waiting_value = value
          fi
       :: else
       fi;
       position = 0;
       value = 0;
       reserved = 0
     }
  :: atomic { /* The disk takes the oldest entries, as one transaction. */
       count > 0;
       if
       :: disk_is_known ->
          select(position : 1 .. count);
          disk.position = unwritten[position - 1].position;
          disk.reserved = unwritten[position - 1].reserved;
          disk_is_own = true;
          for (value : 0 .. UNWRITTEN - 1) {
            unwritten[value].position = (value + position < count -> unwritten[value + position].position : 0);
            unwritten[value].reserved = (value + position < count -> unwritten[value + position].reserved : 0)
          }
          count = count - position
       :: else -> catch_up()
       fi;
       position = 0;
       value = 0
     }
  :: atomic { /* The signature that waited has its record. */
       waiting_position > 0 && count == 0;
       release(waiting_position, waiting_value);
       drop_unwritten()
     }
  /*
   * A write that fails may still land, so its signature goes on waiting here, and nothing passes it. That also holds
   * for an entry that gives the reservation back.
   */
#ifdef SIGNS_PAST_A_FAILED_WRITE
  :: atomic { waiting_position > 0 -> waiting_position = 0; waiting_value = NOTHING }
#endif
  :: atomic { /* A clean stop. */
#ifdef GIVE_BACK_BEFORE_WRITING
       disk_is_known && disk_is_own;
#else
       disk_is_known && disk_is_own && count == 0;
#endif
       disk.reserved = 0;
       drop_unwritten();
       disk_is_known = false
     }
  :: atomic { /* A crash or a power cut. */
       drop_unwritten();
       disk_is_known = false
     }
  od
}

/* Another process, which sees the disk alone. */
active proctype operator() {
  byte position;
  do
  :: atomic { /* A floor, or a halt with its resume. */
       !handed_over;
       select(position : 0 .. HEIGHTS);
#ifdef COMMAND_IGNORES_RESERVATION
       disk.reserved = 0;
#endif
       close_reserved();
       disk.position = higher(disk.position, position);
       disk_is_known = false;
       position = 0
     }
  :: atomic { /* A hand-over. */
       handed_over = true;
#ifndef HANDOVER_IGNORES_RESERVATION
       close_reserved();
#endif
       disk_is_known = false;
       position = disk.position;
       break
     }
  od;
  /* The next signer goes on from there, with a value of its own. */
  do
  :: atomic { position < HEIGHTS -> position++; release(position, 3) }
  od
}
