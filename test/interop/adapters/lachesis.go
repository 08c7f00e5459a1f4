package main

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"math/big"

	"github.com/Fantom-foundation/lachesis-base/abft"
	"github.com/Fantom-foundation/lachesis-base/hash"
	"github.com/Fantom-foundation/lachesis-base/inter/dag"
	"github.com/Fantom-foundation/lachesis-base/inter/idx"
	"github.com/Fantom-foundation/lachesis-base/inter/pos"
	"github.com/Fantom-foundation/lachesis-base/lachesis"
	"github.com/Fantom-foundation/lachesis-base/utils/adapters"
	"github.com/Fantom-foundation/lachesis-base/vecfc"
	"github.com/Sperax/bdls/crypto/btcec"

	pawl "pawl/adapters/go"
)

// core is Sonic's consensus core, with four validators. It has no locators and checks no signatures, so that is done here.
type core struct {
	engine   *abft.IndexedLachesis
	events   *abft.EventStore
	blocks   int
	cheaters map[idx.ValidatorID]bool
}

func newCore() *core {
	c := &core{events: abft.NewEventStore(), cheaters: map[idx.ValidatorID]bool{}}
	store := abft.NewMemStore()
	validators := pos.EqualWeightValidators([]idx.ValidatorID{1, 2, 3, 4}, 1)
	check(store.ApplyGenesis(&abft.Genesis{Epoch: 1, Validators: validators}))
	index := &adapters.VectorToDagIndexer{Index: vecfc.NewIndex(check, vecfc.LiteConfig())}
	c.engine = abft.NewIndexedLachesis(store, c.events, index, check, abft.LiteConfig())
	check(c.engine.Bootstrap(lachesis.ConsensusCallbacks{BeginBlock: func(block *lachesis.Block) lachesis.BlockCallbacks {
		c.blocks++
		for _, cheater := range block.Cheaters {
			c.cheaters[cheater] = true
		}
		return lachesis.BlockCallbacks{}
	}}))
	return c
}

// draft is a creator's next event, on its own last one and the others' heads.
func (c *core) draft(creator idx.ValidatorID, last dag.Event, heads map[idx.ValidatorID][]dag.Event) *dag.MutableBaseEvent {
	event := &dag.MutableBaseEvent{}
	event.SetEpoch(1)
	event.SetCreator(creator)
	event.SetSeq(1)
	event.SetLamport(1)
	var parents []dag.Event
	if last != nil {
		event.SetSeq(last.Seq() + 1)
		parents = append(parents, last)
		for other := range idx.ValidatorID(5) {
			// Of a validator with two heads, even creators follow one and odd creators the other.
			if own := heads[other]; other != creator && len(own) > 0 {
				parents = append(parents, own[int(creator)%len(own)])
			}
		}
	}
	var ids hash.Events
	for _, parent := range parents {
		ids = append(ids, parent.ID())
		event.SetLamport(max(event.Lamport(), parent.Lamport()+1))
	}
	event.SetParents(ids)
	check(c.engine.Build(event))
	return event
}

func (c *core) process(event *dag.MutableBaseEvent, digest [32]byte) dag.Event {
	built := event.Build([24]byte(digest[:24]))
	c.events.SetEvent(built)
	check(c.engine.Process(built))
	return built
}

// locatorOf lays the event out as Sonic does. Its two hashes stand for Sonic's, which Pawl does not look into.
func locatorOf(event dag.Event, payload string) []byte {
	header := sha256.Sum256(fmt.Append(nil, event.Frame(), event.Parents()))
	locator := binary.BigEndian.AppendUint16(header[:], 0)
	for _, number := range []uint32{uint32(event.Epoch()), uint32(event.Seq()), uint32(event.Lamport()), uint32(event.Creator())} {
		locator = binary.BigEndian.AppendUint32(locator, number)
	}
	payloadHash := sha256.Sum256([]byte(payload))
	return append(locator, payloadHash[:]...)
}

// run gives each validator a number of turns. Validator 1 runs once for each payload, and its events count if it may sign them.
func (c *core) run(turns int, payloads []string, signs func(event dag.Event, locator []byte) bool) {
	heads := map[idx.ValidatorID][]dag.Event{}
	copies := make([]dag.Event, len(payloads))
	for range turns {
		heads[1] = nil
		for index, payload := range payloads {
			event := c.draft(1, copies[index], heads)
			if locator := locatorOf(event, payload); signs(event, locator) {
				copies[index] = c.process(event, sha256.Sum256(locator))
				heads[1] = append(heads[1], copies[index])
			}
		}
		for creator := idx.ValidatorID(2); creator <= 4; creator++ {
			var last dag.Event
			if own := heads[creator]; own != nil {
				last = own[0]
			}
			event := c.draft(creator, last, heads)
			heads[creator] = []dag.Event{c.process(event, sha256.Sum256(locatorOf(event, "")))}
		}
	}
}

func lachesisTwins(address, tls string) {
	client := must(connect(address, tls))
	key := must(btcec.ParsePubKey(must(client.PublicKey(context.Background())), btcec.S256()))
	c := newCore()
	c.run(20, []string{"a", "b"}, func(event dag.Event, locator []byte) bool {
		bytes, err := signEvent(client, locator)
		if refusal, is := errors.AsType[*pawl.Refusal](err); is {
			report(object{"seq": event.Seq(), "refused": refusal.Code})
			return false
		}
		check(err)
		digest := sha256.Sum256(locator)
		signature := btcec.Signature{R: new(big.Int).SetBytes(bytes[:32]), S: new(big.Int).SetBytes(bytes[32:])}
		if !signature.Verify(digest[:], key) || signature.S.Cmp(new(big.Int).Rsh(key.Params().N, 1)) > 0 {
			log.Panic("Sonic would reject this signature")
		}
		report(object{"seq": event.Seq(), "signed": fmt.Sprintf("%x", digest)})
		return true
	})
	report(object{"blocks": c.blocks, "cheaters": c.cheaters})
}
