package main

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"slices"

	"github.com/Fantom-foundation/lachesis-base/inter/dag"
	"github.com/Sperax/bdls"

	"pawl/adapters/go/pawlbdls"
)

// step is one request. test/vectors/README.md describes the format.
type step struct {
	Name        string `json:"name"`
	Outcome     string `json:"outcome"`
	Preimage    string `json:"preimage"`
	SignedBytes string `json:"signed_bytes,omitempty"`
	Signature   string `json:"signature,omitempty"`
}

type sequence struct {
	Name  string `json:"name"`
	Steps []step `json:"steps"`
}

func signedStep(name, outcome string, preimage, digest []byte) step {
	signature := signLocally(localKey(0), digest)
	return step{name, outcome, hex.EncodeToString(preimage), hex.EncodeToString(digest), hex.EncodeToString(signature)}
}

func refusedStep(name, outcome string, preimage []byte) step {
	return step{Name: name, Outcome: outcome, Preimage: hex.EncodeToString(preimage)}
}

func changed(bytes []byte, at int, to byte) []byte {
	return slices.Concat(bytes[:at], []byte{to}, bytes[at+1:])
}

func printVectors(source string, sequences ...sequence) {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	check(encoder.Encode(object{
		"source":     source,
		"secret_key": hex.EncodeToString(localKey(0).Serialize()),
		"public_key": hex.EncodeToString(localKey(0).PubKey().SerializeCompressed()),
		"sequences":  sequences,
	}))
}

// sentBy gives all that the first participant sends while two heights are decided, the second after a disagreement.
func sentBy(label string) (sent []*bdls.SignedProto) {
	n := newNetwork(committee{up: 4, key: &localKey(0).PublicKey, join: func(config *bdls.Config) *bdls.Consensus {
		config.MessageOutCallback = func(_ *bdls.Message, signed *bdls.SignedProto) { sent = append(sent, signed) }
		return joinLocally(config, 0)
	}}, 0)
	n.decide(1, label, false)
	n.decide(2, label, true)
	return sent
}

func bdlsVectors() {
	key := localKey(0)
	decode := func(signed *bdls.SignedProto) *bdls.Message { return must(bdls.DecodeMessage(signed.Message)) }
	first := func(sent []*bdls.SignedProto, kind bdls.MessageType) *bdls.Message {
		return decode(sent[slices.IndexFunc(sent, func(s *bdls.SignedProto) bool { return decode(s).Type == kind })])
	}
	wrap := func(message *bdls.Message) *bdls.SignedProto {
		signed := &bdls.SignedProto{}
		signed.Sign(message, key.ToECDSA())
		return signed
	}
	ask := func(name, outcome string, message *bdls.Message) step {
		signed := wrap(message)
		if outcome != "signed" && outcome != "repeated" {
			return refusedStep(name, outcome, pawlbdls.Preimage(signed))
		}
		result := signedStep(name, outcome, pawlbdls.Preimage(signed), signed.Hash())
		signature := must(hex.DecodeString(result.Signature))
		if signed.R, signed.S = signature[:32], signature[32:]; !signed.Verify(bdls.S256Curve) {
			log.Panic("the library rejects the signature")
		}
		return result
	}
	edit := func(message *bdls.Message, change func(*bdls.Message)) *bdls.Message {
		change(message)
		return message
	}
	as := func(kind bdls.MessageType) func(*bdls.Message) { return func(m *bdls.Message) { m.Type = kind } }

	a, b := sentBy("a-"), sentBy("b-")
	var honest []step
	for _, signed := range a {
		m := decode(signed)
		honest = append(honest, ask(fmt.Sprintf("%v at %d/%d", m.Type, m.Height, m.Round), "signed", m))
	}
	const roundChange, lock, commit, decide = bdls.MessageType_RoundChange, bdls.MessageType_Lock, bdls.MessageType_Commit, bdls.MessageType_Decide
	honest = append(honest,
		ask("LockRelease", "signed", &bdls.Message{Type: bdls.MessageType_LockRelease, Height: 3, LockRelease: a[slices.IndexFunc(a, func(s *bdls.SignedProto) bool { return decode(s).Type == lock })]}),
		ask("Resync", "signed", &bdls.Message{Type: bdls.MessageType_Resync, Proof: first(a, lock).Proof}),
	)

	twins := []step{
		ask("RoundChange for A", "signed", first(a, roundChange)),
		ask("RoundChange for B", "signed", first(b, roundChange)),
		ask("Lock for A", "signed", first(a, lock)),
		ask("Lock for B", "conflict", first(b, lock)),
		ask("Lock for A, with its proofs in another order", "repeated", edit(first(a, lock), func(m *bdls.Message) { slices.Reverse(m.Proof) })),
		ask("Lock for B, called a Select", "conflict", edit(first(b, lock), as(bdls.MessageType_Select))),
		ask("Lock for B, called a RoundChange", "forbidden", edit(first(b, lock), as(roundChange))),
		ask("Lock for B, called a Decide", "forbidden", edit(first(b, lock), as(decide))),
		ask("Commit for A", "signed", first(a, commit)),
		ask("Commit for B", "conflict", first(b, commit)),
		ask("Decide for A", "signed", first(a, decide)),
		ask("Decide for B", "conflict", first(b, decide)),
		ask("Commit for B in round 2", "signed", edit(first(b, commit), func(m *bdls.Message) { m.Round = 2 })),
		ask("Commit for B in round 1", "stale", edit(first(b, commit), func(m *bdls.Message) { m.Round = 1 })),
		ask("Lock for B in round 1, in a lane of its own", "signed", edit(first(b, lock), func(m *bdls.Message) { m.Round = 1 })),
		ask("Commit at the last height", "signed", edit(first(a, commit), func(m *bdls.Message) { m.Height = 1<<64 - 1 })),
	}

	sound := wrap(first(a, commit))
	preimage := pawlbdls.Preimage(sound)
	readAsCommit := func(name, encoding string) step {
		signed := *sound
		signed.Message = must(hex.DecodeString(encoding))
		if m := decode(&signed); m.Type != commit || m.Height != 1 {
			log.Panicf("the library does not read %q as a Commit", name)
		}
		return refusedStep("a Commit with "+name, "invalid", pawlbdls.Preimage(&signed))
	}
	malformed := []step{
		readAsCommit("a RoundChange's type first", "0801080410012201ff"),
		readAsCommit("a type of 2^32 + 4", "08848080801010012201ff"),
		readAsCommit("its fields out of order", "100108042201ff"),
		readAsCommit("a padded height", "08041081002201ff"),
		readAsCommit("round 0 written out", "0804100118002201ff"),
		readAsCommit("two states", "080410012201ff2201ee"),
		readAsCommit("an unknown field", "080410012201ff3801"),
		ask("type 0", "invalid", edit(first(a, commit), as(0))),
		ask("type 8", "invalid", edit(first(a, commit), as(8))),
		refusedStep("version 2", "invalid", changed(preimage, 24, 2)),
		refusedStep("a wrong length", "invalid", changed(preimage, 92, 1)),
		refusedStep("another participant's key", "forbidden", changed(preimage, 91, preimage[91]^1)),
		refusedStep("a bare digest", "invalid", sound.Hash()),
		ask("the Commit itself", "signed", first(a, commit)),
	}
	printVectors("github.com/Sperax/bdls v1.3.9",
		sequence{"an honest leader", honest}, sequence{"two copies of one leader", twins}, sequence{"malformed requests", malformed})
}

func lachesisVectors() {
	locatorsWith := func(payload string) (locators [][]byte) {
		newCore().run(4, []string{payload}, func(_ dag.Event, locator []byte) bool {
			locators = append(locators, locator)
			return true
		})
		return locators
	}
	granted := func(name, outcome string, preimage []byte) step {
		digest := sha256.Sum256(preimage)
		return signedStep(name, outcome, preimage, digest[:])
	}
	a, b := locatorsWith("a"), locatorsWith("b")
	previous, digest := sha256.Sum256([]byte("the previous block's randomness")), sha256.Sum256(a[0])
	randao := append([]byte("Sonic-Randao"), previous[:]...)
	nextEpoch := slices.Clone(a[0])
	binary.BigEndian.PutUint32(nextEpoch[34:], 2)

	printVectors("events of lachesis-base-sonic 930ae462cd09, laid out as Sonic v2.2.1 does",
		sequence{"two copies of one validator", []step{
			granted("event 1", "signed", a[0]),
			refusedStep("another event 1", "conflict", b[0]),
			granted("a RANDAO reveal", "signed", randao),
			granted("the same reveal", "signed", randao),
			granted("event 2", "signed", a[1]),
			granted("event 2 again", "repeated", a[1]),
			refusedStep("event 2 with another creator", "conflict", changed(a[1], 49, 2)),
			granted("event 4", "signed", a[3]),
			refusedStep("event 3", "stale", a[2]),
			granted("event 1 of epoch 2", "signed", nextEpoch),
			refusedStep("event 5 of epoch 1", "stale", changed(a[3], 41, 5)),
		}},
		sequence{"malformed requests", []step{
			refusedStep("a bare digest", "invalid", digest[:]),
			refusedStep("a byte too few", "invalid", a[0][:81]),
			refusedStep("a byte too many", "invalid", append(slices.Clone(a[0]), 0)),
			refusedStep("fork ID 1", "invalid", changed(a[0], 33, 1)),
			refusedStep("a reveal with another prefix", "invalid", changed(randao, 0, 's')),
			granted("the event itself", "signed", a[0]),
		}})
}
