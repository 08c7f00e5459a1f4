package main

import (
	"bufio"
	"context"
	"os"

	"github.com/Sperax/bdls"
	"github.com/Sperax/bdls/crypto/btcec"

	pawl "pawl/adapters/go"
)

// withPawl seats a member that signs through Pawl, and reports each of its messages.
func withPawl(client *pawl.Client, seat, up int) committee {
	key := must(btcec.ParsePubKey(must(client.PublicKey(context.Background())), btcec.S256()))
	return committee{seat: seat, up: up, key: key.ToECDSA(), join: func(config *bdls.Config) *bdls.Consensus {
		config.MessageOutCallback = func(m *bdls.Message, signed *bdls.SignedProto) {
			valid := signed.Verify(bdls.S256Curve)
			report(object{"type": m.Type.String(), "height": m.Height, "round": m.Round, "state": string(m.State), "valid": valid})
		}
		return must(newParticipant(config, client))
	}}
}

// bdlsHeights decides 50 heights with one participant down, so that Pawl's is needed for every quorum.
// After height 25 it waits for its standard input to end.
func bdlsHeights(address, tls string) {
	n := newNetwork(withPawl(must(connect(address, tls)), 0, 3), 0)
	for height := uint64(1); height <= 50; height++ {
		report(object{"decided": height, "state": n.decide(height, "block-", height%10 == 0)})
		if height == 25 {
			bufio.NewScanner(os.Stdin).Scan()
		}
	}
}

// bdlsTwins runs two copies of one member, each among peers that want another block: first as the leader, then not.
func bdlsTwins(address, tls string) {
	for seat := range 2 {
		first := uint64(3*seat + 1)
		a := newNetwork(withPawl(must(connect(address, tls)), seat, 4), first-1)
		b := newNetwork(withPawl(must(connect(address, tls)), seat, 4), first-1)
		for height := first; height < first+3; height++ {
			a.decide(height, "a-", false)
			b.decide(height, "b-", false)
		}
	}
}
