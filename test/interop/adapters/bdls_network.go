package main

import (
	"bytes"
	"crypto/ecdsa"
	"fmt"
	"log"
	"net"
	"time"

	"github.com/Sperax/bdls"
)

// network is four participants that exchange messages in memory, on a clock of their own.
type network struct {
	now     time.Time
	members []*bdls.Consensus
	queue   []delivery
}

type delivery struct {
	to      *bdls.Consensus
	message []byte
}

type peer struct {
	network *network
	member  *bdls.Consensus
	key     *ecdsa.PublicKey
}

func (p *peer) GetPublicKey() *ecdsa.PublicKey { return p.key }

func (p *peer) RemoteAddr() net.Addr { return &net.UnixAddr{Name: p.key.X.String()} }

func (p *peer) Send(message []byte) error {
	p.network.queue = append(p.network.queue, delivery{p.member, message})
	return nil
}

// committee says who takes part. One member is under test, and the others have local keys.
type committee struct {
	// The leader of round r has seat r mod 4.
	seat int
	key  *ecdsa.PublicKey
	join func(*bdls.Config) *bdls.Consensus
	// Only the first seats are up.
	up int
}

func newNetwork(c committee, lastHeight uint64) *network {
	n := &network{now: time.Unix(1_800_000_000, 0)}
	keys := make([]*ecdsa.PublicKey, 4)
	identities := make([]bdls.Identity, 4)
	for seat := range keys {
		if keys[seat] = &localKey(seat).PublicKey; seat == c.seat {
			keys[seat] = c.key
		}
		identities[seat] = bdls.DefaultPubKeyToIdentity(keys[seat])
	}
	for seat := range c.up {
		config := &bdls.Config{
			Epoch:         n.now,
			CurrentHeight: lastHeight,
			Participants:  identities,
			StateCompare:  func(a, b bdls.State) int { return bytes.Compare(a, b) },
			StateValidate: func(bdls.State) bool { return true },
		}
		if seat == c.seat {
			n.members = append(n.members, c.join(config))
		} else {
			n.members = append(n.members, joinLocally(config, seat))
		}
	}
	for _, member := range n.members {
		for seat, other := range n.members {
			if other != member {
				member.Join(&peer{n, other, keys[seat]})
			}
		}
	}
	return n
}

// joinLocally replaces the library's random signatures, so that a run can be repeated byte for byte.
func joinLocally(config *bdls.Config, seat int) *bdls.Consensus {
	key, next := localKey(seat), config.MessageOutCallback
	config.PrivateKey = key.ToECDSA()
	config.MessageOutCallback = func(message *bdls.Message, signed *bdls.SignedProto) {
		signature := signLocally(key, signed.Hash())
		signed.R, signed.S = signature[:32], signature[32:]
		if next != nil {
			next(message, signed)
		}
	}
	return must(bdls.NewConsensus(config))
}

// decide runs until every member has decided the height, and gives the state. Each member proposes a state of its
// own if they are to disagree, which takes a second round.
func (n *network) decide(height uint64, label string, disagree bool) string {
	for seat, member := range n.members {
		state := fmt.Sprint(label, height)
		if disagree {
			state += fmt.Sprint("-", seat)
		}
		member.Propose([]byte(state))
	}
	for range 10_000 {
		n.now = n.now.Add(50 * time.Millisecond)
		for _, member := range n.members {
			check(member.Update(n.now))
		}
		for ; len(n.queue) > 0; n.queue = n.queue[1:] {
			// Late and unsigned messages are dropped, with an error.
			_ = n.queue[0].to.ReceiveMessage(n.queue[0].message, n.now)
		}
		if state, agreed := n.stateAt(height); agreed {
			return state
		}
	}
	log.Panicf("height %d was not decided", height)
	return ""
}

func (n *network) stateAt(height uint64) (string, bool) {
	_, _, first := n.members[0].CurrentState()
	for _, member := range n.members {
		if decided, _, state := member.CurrentState(); decided != height || !bytes.Equal(state, first) {
			return "", false
		}
	}
	return string(first), true
}
