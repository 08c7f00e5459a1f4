/*
 * The ledger's protocol, for one validator with one lane: src/signer/ratchet.ts and src/ledger/.
 * docs/architecture.md says what this proves. Each -D option below is a deliberate fault that the check must find.
 */
#define POSITIONS 2
#define SIGNERS 2
#define COMMANDS 3
#define NO_VALUE 0
/* The slot of a write whose sender has stopped waiting for it. */
#define LATE SIGNERS
#define NOWHERE 2

mtype = { none, open, halted, handed_over, moving, moved };

typedef Store {
  mtype standing;
  byte position;
  byte recorded[POSITIONS + 1]; /* The value that may be repeated at each position. */
  byte floor_seq;
  byte ticket; /* While moving: the target's floor_seq when this store closed. */
}
Store stores[2];

/*
 * What each signer has read, and what it wants to write. No entry's text ever recurs, so a compare-and-swap fails
 * exactly when the store was written since the read, and one bit can stand for the comparison.
 */
byte store_of[SIGNERS + 1] = NOWHERE;
bool outdated[SIGNERS + 1];
byte late_position, late_value;

/* The signer that a hand-over gives the key to. It obeys its own state file, and knows nothing of Pawl. */
bool other_runs;
byte other_position;

/* For the assertions only. */
byte released[POSITIONS + 1];
byte closed_by_command;

#define live(s) (stores[s].standing == open || stores[s].standing == halted)
#define higher(a, b) ((a) > (b) -> (a) : (b))

inline release(position_, value_) {
  assert(released[position_] == NO_VALUE || released[position_] == value_);
  released[position_] = value_
}

inline written(s_) {
  outdated[0] = outdated[0] || store_of[0] == s_;
  outdated[1] = outdated[1] || store_of[1] == s_;
  outdated[LATE] = outdated[LATE] || store_of[LATE] == s_
}

#ifdef NO_COMPARE
#define swap_succeeds(who) true
#else
#define swap_succeeds(who) (!outdated[who])
#endif

inline record(s_, position_, value_) {
  assert(position_ > closed_by_command);
  stores[s_].position = position_;
  stores[s_].recorded[position_] = value_;
  written(s_)
}

inline set_floor(s_, position_) {
#ifdef FLOOR_LOWERS
  stores[s_].position = position_;
#else
  stores[s_].position = higher(stores[s_].position, position_);
#endif
  stores[s_].recorded[1] = NO_VALUE;
  stores[s_].recorded[2] = NO_VALUE;
  stores[s_].floor_seq++;
  written(s_)
}

inline pick(variable, low, high) {
  if
  :: variable = low
  :: variable = high
  fi
}

/* Each signer is always asked for a value of its own, which is the worst case. */
#define value (me + 1)

/* A crash, or the end of a request. Either way nothing of it is left. */
inline forget() {
  store_of[me] = NOWHERE;
  outdated[me] = false;
  position = 0;
  goto start
}

#ifdef REPEAT_ANY_VALUE
#define is_recorded(s) (stores[s].recorded[position] != NO_VALUE)
#else
#define is_recorded(s) (stores[s].recorded[position] == value)
#endif

/* A signer can crash between any two steps, and may come back configured for either store. */
proctype signer(byte me) {
  byte position;
start:
  /* It reads the state. However long ago that was, it judges a request by what it read. */
  atomic {
    pick(store_of[me], 0, 1);
    pick(position, 1, POSITIONS);
    if
    :: stores[store_of[me]].standing == open && position > stores[store_of[me]].position
    :: stores[store_of[me]].standing == open && is_recorded(store_of[me]) -> store_of[me] = NOWHERE; goto reply
    :: else -> forget()
    fi
  }
  /* It has signed, and now records. Whoever loses the race starts over, and may find a repeat. */
  atomic {
#ifdef RELEASE_BEFORE_RECORD
    release(position, value);
#endif
    if
    :: forget()
    :: swap_succeeds(me) -> record(store_of[me], position, value)
    :: late_value == NO_VALUE ->
       /* No reply came. The write may still land at any later time, or never. */
       store_of[LATE] = store_of[me];
       outdated[LATE] = outdated[me];
       late_position = position;
       late_value = value;
#ifndef RELEASE_WITHOUT_REPLY
       forget()
#endif
    fi;
    store_of[me] = NOWHERE;
    outdated[me] = false
  }
reply:
  atomic {
    if
    :: release(position, value)
    :: skip
    fi;
    forget()
  }
}

active proctype network() {
end:
  do
  :: atomic {
       late_value != NO_VALUE;
       if
       :: swap_succeeds(LATE) -> record(store_of[LATE], late_position, late_value)
       :: skip
       fi;
       store_of[LATE] = NOWHERE;
       outdated[LATE] = false;
       late_position = 0;
       late_value = NO_VALUE
     }
  od
}

active proctype other_signer() {
end:
  do
  :: atomic {
       other_runs && other_position < POSITIONS;
       other_position++;
       release(other_position, SIGNERS + 1)
     }
  od
}

/* Each command's read and swap is one step here: a swap that loses a race is simply tried again. */
inline close_for_move(from, to) {
  atomic {
    if
    :: live(from) -> stores[from].standing = moving; stores[from].ticket = stores[to].floor_seq; written(from)
    :: else
    fi
  }
}

#define has_ticket(from, to) (stores[from].standing == moving && stores[from].ticket == stores[to].floor_seq)

/* Wherever "goto next" is a choice, the command is cut short there. */
active proctype operator() {
  byte commands, s, position;
  atomic { stores[0].standing = open; stores[1].standing = none; run signer(0); run signer(1) }
next:
  atomic {
    position = 0;
    if
    :: commands < COMMANDS -> commands++; pick(s, 0, 1)
    :: else -> goto end
    fi
  }
  if
  :: atomic { /* state raise, state import, and resume with a height */
       live(s);
       pick(position, 1, POSITIONS);
       pick(stores[s].standing, stores[s].standing, open);
       set_floor(s, position);
       closed_by_command = higher(closed_by_command, position)
     }
  :: atomic { stores[s].standing == open -> stores[s].standing = halted; written(s) }
  :: /* handover. It can be run again, for as long as the other signer has not been started. */
#ifdef PRINT_BEFORE_CLOSE
     atomic { live(s) -> position = stores[s].position }
#endif
     atomic { live(s) || stores[s].standing == handed_over -> stores[s].standing = handed_over; written(s) }
     atomic {
#ifndef PRINT_BEFORE_CLOSE
       position = stores[s].position;
#endif
       if
       :: !other_runs -> other_runs = true; other_position = position
       :: skip
       fi
     }
  :: atomic { /* The way back: the operator stops the other signer, and brings its latest state. */
       stores[s].standing == handed_over;
       other_runs = false;
       stores[s].standing = open;
#ifdef TAKE_BACK_WITHOUT_STATE
       set_floor(s, 0)
#else
       set_floor(s, other_position)
#endif
     }
  :: /* state move, from s to the other store */
#ifdef OPEN_BEFORE_CLOSE
     atomic { live(s) -> stores[1 - s].standing = open; set_floor(1 - s, stores[s].position) }
#endif
     close_for_move(s, 1 - s);
     atomic {
       if
       :: goto next
       :: has_ticket(s, 1 - s) && stores[1 - s].standing != handed_over ->
          stores[1 - s].standing = open;
          set_floor(1 - s, stores[s].position)
       :: !has_ticket(s, 1 - s) && live(1 - s)
       fi
     }
     atomic {
       if
       :: stores[s].standing == moving -> stores[s].standing = moved; written(s)
       :: skip
       fi
     }
  fi;
#ifdef NOTHING_AFTER_A_MOVE
  /* No fault: that this fails shows that the model does get to sign on both stores. */
  assert(!(released[1] != NO_VALUE && released[2] != NO_VALUE && stores[1].recorded[2] != NO_VALUE));
#endif
  goto next;
end:
  skip
}
