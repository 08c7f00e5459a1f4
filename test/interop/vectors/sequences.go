package main

import (
	"math"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
)

type step struct {
	RestartBefore bool     `json:"restart_before,omitempty"`
	Fields        fields   `json:"fields"`
	Request       hexBytes `json:"request"`
	Invalid       string   `json:"invalid,omitempty"`
	Result        result   `json:"result"`
}

type sequence struct {
	Name  string `json:"name"`
	Steps []step `json:"steps"`
}

// restart stands between two requests, where the signer is to reload its state from disk.
var restart = fields{}

func play(signer *fileSigner, requests []fields) (steps []step) {
	restarted := false
	for _, f := range requests {
		if f.ChainID == restart.ChainID {
			signer.restart()
			restarted = true
			continue
		}
		request := must(f.message().Marshal())
		played := step{RestartBefore: restarted, Fields: f, Request: request, Result: signer.sign(request)}
		if err := f.validate(); err != nil {
			played.Invalid = err.Error()
		}
		steps, restarted = append(steps, played), false
	}
	return steps
}

func sequenceVectors(stateDir string) any {
	var sequences []sequence
	add := func(name string, requests ...fields) {
		sequences = append(sequences, sequence{name, play(newFileSigner(stateDir, validatorKey, chainID), requests)})
	}
	proposalA, prevoteA, precommitA := proposal(10, 0, blockA), prevote(10, 0, blockA), precommit(10, 0, blockA)
	prevoteNil, precommitNil := prevote(10, 0, nil), precommit(10, 0, nil)
	next := prevote(11, 0, blockB)

	add("two heights in order", proposalA, prevoteA, precommitA, proposal(11, 0, blockB), next, precommit(11, 0, blockB))
	add("precommit for nil after a prevote for a block", proposalA, prevoteA, precommitNil)
	add("precommit for another block than the prevote", proposalA, prevoteA, precommit(10, 0, blockB))
	add("another block in a later round", precommitA, proposal(10, 1, blockB), prevote(10, 1, blockB))
	add("skipped steps, rounds and heights", precommitA, precommit(10, 7, nil), proposal(5000, 0, blockB))
	add("neighbouring heights that a double cannot tell apart",
		prevote(1<<53, 0, blockA), prevote(1<<53+1, 0, blockB), prevote(1<<53, 0, blockB))
	add("the last position", precommit(math.MaxInt64, math.MaxInt32, blockA), restart,
		precommit(math.MaxInt64, math.MaxInt32, blockB), precommit(math.MaxInt64, math.MaxInt32, blockA))

	add("conflict: prevote for a block, then nil", prevoteA, prevoteNil, prevoteA, next)
	add("conflict: prevote for nil, then a block", prevoteNil, prevoteA, prevoteNil, next)
	add("conflict: prevotes for two blocks", prevoteA, prevote(10, 0, blockB))
	add("conflict: precommit for a block, then nil", precommitA, precommitNil)
	add("conflict: precommit for nil, then a block", precommitNil, precommitA)
	add("conflict: precommits for two blocks", precommitA, precommit(10, 0, blockB))
	add("conflict: only the parts differ", prevoteA,
		prevote(10, 0, &blockID{blockA.Hash, 2, blockA.PartsHash}), prevote(10, 0, &blockID{blockA.Hash, 1, blockB.PartsHash}))
	add("conflict: proposals for two blocks", proposalA, proposal(10, 0, blockB))
	add("conflict: only pol_round differs", proposal(10, 1, blockA), proposal(10, 1, blockA).lockedIn(0))
	add("conflict: after a restart", prevoteA, restart, prevoteNil.later(), precommitA)

	add("regression: height", prevoteA, precommit(9, 5, blockA), precommitA)
	add("regression: height, far below", prevote(1_000_000, 0, blockA), prevote(1, 0, blockA))
	add("regression: round", prevote(10, 2, blockA), precommit(10, 1, blockA), precommit(10, 2, blockA))
	add("regression: step", precommitA, prevoteA, proposalA)
	add("regression: another value for an earlier step", prevoteA, precommitA, prevoteNil)
	add("regression: after a restart", precommitA, restart, prevoteA, precommit(9, 0, blockA), next)

	add("repeat: identical requests", proposalA, proposalA, prevoteA, prevoteA, precommitA, precommitA)
	add("repeat: votes with a new timestamp", prevoteA, prevoteA.later(), precommitNil.later(), precommitNil)
	add("repeat: vote with a new timestamp after a restart", precommitA, restart, precommitA.later())
	add("repeat: proposal with a new timestamp", proposalA, proposalA.later(), restart, proposalA.later().later())
	add("repeat: a step behind", prevoteA, precommitA, prevoteA.later())
	add("repeat: a height behind", precommitA, next, precommitA.later())

	add("extension: changes between repeats", precommitA.extended("one"), precommitA.extended("two"), precommitA,
		restart, precommitA.extended("three").later())
	add("extension: on a conflicting precommit", precommitA.extended("one"), precommit(10, 0, blockB).extended("one"))
	add("extension: on a prevote", prevoteA.extended("one"), prevoteNil)
	add("extension: on a precommit for nil", precommitNil.extended("one"), precommitA)

	add("another chain", prevote(99, 0, blockA).on("other-1"), proposal(99, 0, blockA).on("other-1"), prevoteA)

	// Each ends above the invalid request, so the last outcome is the same for a signer that refuses it.
	mistyped := proposalA
	mistyped.Type = cmtproto.PrevoteType
	add("invalid: height 0", prevote(0, 0, blockA), next)
	add("invalid: negative height", prevote(-1, 0, blockA), next)
	add("invalid: negative round", prevote(10, -1, blockA), next)
	add("invalid: block ID without parts", prevote(10, 0, &blockID{Hash: blockA.Hash}), next)
	add("invalid: block ID without a hash", prevote(10, 0, &blockID{nil, 1, blockA.PartsHash}), next)
	add("invalid: block ID with a total of 0", prevote(10, 0, &blockID{blockA.Hash, 0, blockA.PartsHash}), next)
	add("invalid: proposal for nil", proposal(10, 0, nil), next)
	add("invalid: pol_round below -1", proposalA.lockedIn(-2), next)
	add("invalid: proposal with the type of a vote", mistyped, next)

	return map[string]any{"chain_id": chainID, "key_file": keyFile(validatorKey), "sequences": sequences}
}
