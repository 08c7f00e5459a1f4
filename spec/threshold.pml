/*
 * Threshold signing, 2 of 3: src/threshold/. The cryptography is taken on trust: THRESHOLD shares for one value
 * make a signature, and fewer make none. Each -D option below is a deliberate fault that the check must find.
 */
#ifdef THRESHOLD_OF_HALF
#define COSIGNERS 4
#else
#define COSIGNERS 3
#endif
#define THRESHOLD 2
#define POSITIONS 2
/* Each of the two coordinators always asks for a value of its own, which is the worst case. */
#define value (_pid + 1)
#define NO_VALUE 0

/* Each cosigner's ledger. After a rejoin it has a position and no value: a floor. */
byte last_position[COSIGNERS];
byte last_value[COSIGNERS];
/* Bit c of nonces[i] says that cosigner i holds, in memory, a nonce for coordinator c's attempt. */
byte nonces[COSIGNERS];
/* A cosigner without its ledger does not run. */
bool lost[COSIGNERS];

/* For the assertions only. */
byte released[POSITIONS + 1];

#define has(set, member) (((set) >> (member)) & 1)
#define size(set) (has(set, 0) + has(set, 1) + has(set, 2) + has(set, 3))
#define grants(i) (position > last_position[i] || (position == last_position[i] && value == last_value[i]))

inline pick(variable, low, high) {
  variable = low;
  do
  :: variable < high -> variable++
  :: break
  od
}

inline record(i_) {
  last_position[i_] = position;
  last_value[i_] = value
}

/* It asks any cosigner for anything in any order, and may give up at any time. So messages may be lost or late. */
active [2] proctype coordinator() {
  byte position, committed, shares, i;
attempt:
  atomic {
    for (i : 0 .. COSIGNERS - 1) { nonces[i] = nonces[i] & ~(1 << _pid) }
    i = 0;
    committed = 0;
    shares = 0;
    pick(position, 1, POSITIONS)
  }
  do
  :: goto attempt
  :: atomic { /* Round one: the guard, the durable record, and only then a commitment. */
       size(committed) < THRESHOLD;
       pick(i, 0, COSIGNERS - 1);
       if
#ifdef GUARD_IN_ROUND_TWO
       :: !lost[i] ->
#else
       :: !lost[i] && grants(i) ->
#ifndef RECORD_AFTER_COMMITMENT
          record(i);
#endif
#endif
          nonces[i] = nonces[i] | (1 << _pid);
          committed = committed | (1 << i)
       :: else
       fi;
       i = 0
     }
  :: atomic { /* Round two: a share for the bytes that the nonce is bound to. The nonce goes first. */
       size(committed) == THRESHOLD;
       pick(i, 0, COSIGNERS - 1);
       if
#ifdef GUARD_IN_ROUND_TWO
       :: has(nonces[i], _pid) && grants(i) -> record(i);
#else
       :: has(nonces[i], _pid) ->
#ifdef RECORD_AFTER_COMMITMENT
          record(i);
#endif
#endif
          nonces[i] = nonces[i] & ~(1 << _pid);
          shares = shares | (1 << i)
       :: else
       fi;
       i = 0
     }
  :: atomic {
       size(shares) == THRESHOLD;
       assert(released[position] == NO_VALUE || released[position] == value);
       released[position] = value;
#ifdef NOTHING_SIGNED
       /* No fault: that this fails shows that the model does get to sign, also with a cosigner that rejoined. */
       assert(!(position == POSITIONS && released[1] != NO_VALUE));
#endif
       goto attempt
     }
  od
}

/* Any cosigner may restart at any time, and forget its nonces. */
active proctype crashes() {
  byte i;
  do
  :: atomic { pick(i, 0, COSIGNERS - 1); nonces[i] = 0; i = 0 }
  od
}

/* The cosigners are alike, so it is enough that the first loses its ledger. It asks its peers one after the other. */
active proctype lost_ledger() {
  byte floor;
  atomic { lost[0] = true; nonces[0] = 0; last_position[0] = 0; last_value[0] = NO_VALUE }
#ifndef REJOIN_EMPTY
  floor = last_position[1];
#ifndef REJOIN_FROM_ONE_PEER
  floor = (last_position[2] > floor -> last_position[2] : floor);
#endif
#endif
  atomic { last_position[0] = floor; lost[0] = false }
}
