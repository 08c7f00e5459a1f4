package main

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/p2p/conn"
	pvproto "github.com/cometbft/cometbft/proto/tendermint/privval"
	"golang.org/x/crypto/curve25519"
)

const (
	helloPrefix     = "\x22\x0a\x20"
	helloSize       = len(helloPrefix) + 32
	sealedFrameSize = 1044
)

type write struct {
	Data   hexBytes   `json:"data"`
	Frames []hexBytes `json:"frames"`
}

// party is one end of a real SecretConnection, with all that it drew, derived, signed and sent.
type party struct {
	IdentitySeed       hexBytes `json:"identity_seed"`
	IdentityPublicKey  hexBytes `json:"identity_public_key"`
	EphemeralSecret    hexBytes `json:"ephemeral_secret"`
	EphemeralPublicKey hexBytes `json:"ephemeral_public_key"`
	SendKey            hexBytes `json:"send_key"`
	ReceiveKey         hexBytes `json:"receive_key"`
	ChallengeSignature hexBytes `json:"challenge_signature"`
	Hello              hexBytes `json:"hello"`
	AuthFrame          hexBytes `json:"auth_frame"`
	Writes             []write  `json:"writes"`

	challenge  []byte
	sent       bytes.Buffer
	connection *conn.SecretConnection
}

// watchedKey shows the challenge, which CometBFT hands to nothing but the identity key.
type watchedKey struct {
	ed25519.PrivKey
	owner *party
}

func (key watchedKey) Sign(challenge []byte) ([]byte, error) {
	signature, err := key.PrivKey.Sign(challenge)
	key.owner.challenge, key.owner.ChallengeSignature = bytes.Clone(challenge), signature
	return signature, err
}

type stream struct {
	io.Reader
	io.Writer
	io.Closer
}

// cipherKey reads a derived key out of the connection, which exports neither.
func cipherKey(connection *conn.SecretConnection, cipher string) hexBytes {
	return reflect.ValueOf(connection).Elem().FieldByName(cipher).Elem().Elem().FieldByName("key").Bytes()
}

// startHandshake returns once the party has drawn its ephemeral secret, which CometBFT takes from rand.Reader.
func startHandshake(label string, socket net.Conn) (p *party, finish func()) {
	identity := ed25519.GenPrivKeyFromSecret(derive(label + " identity"))
	p = &party{
		IdentitySeed:      identity.Bytes()[:32],
		IdentityPublicKey: identity.PubKey().Bytes(),
		EphemeralSecret:   derive(label + " ephemeral"),
	}
	defer func(system io.Reader) { rand.Reader = system }(rand.Reader)
	randomness, feed := io.Pipe()
	rand.Reader = randomness

	done := make(chan *conn.SecretConnection)
	go func() {
		recorded := stream{socket, io.MultiWriter(&p.sent, socket), socket}
		done <- must(conn.MakeSecretConnection(recorded, watchedKey{identity, p}))
	}()
	must(feed.Write(p.EphemeralSecret))

	return p, func() {
		p.connection = <-done
		p.Hello, p.AuthFrame = bytes.Clone(p.sent.Next(helloSize)), bytes.Clone(p.sent.Next(sealedFrameSize))
		p.EphemeralPublicKey = p.Hello[len(helloPrefix):]
		p.SendKey, p.ReceiveKey = cipherKey(p.connection, "sendAead"), cipherKey(p.connection, "recvAead")
	}
}

func (p *party) send(to *party, data []byte) {
	received := make(chan int)
	go func() { received <- must(io.ReadFull(to.connection, make([]byte, len(data)))) }()
	must(p.connection.Write(data))
	<-received
	frames := slices.Chunk(hexBytes(bytes.Clone(p.sent.Next(p.sent.Len()))), sealedFrameSize)
	p.Writes = append(p.Writes, write{data, slices.Collect(frames)})
}

type session struct {
	Name         string   `json:"name"`
	SharedSecret hexBytes `json:"shared_secret"`
	Challenge    hexBytes `json:"challenge"`
	Node         *party   `json:"node"`
	Signer       *party   `json:"signer"`
}

func recordSession(nodeLabel, signerLabel string) session {
	nodeSocket, signerSocket := net.Pipe()
	node, finishNode := startHandshake(nodeLabel, nodeSocket)
	signer, finishSigner := startHandshake(signerLabel, signerSocket)
	finishNode()
	finishSigner()

	pong := &pvproto.Message{Sum: &pvproto.Message_PingResponse{PingResponse: &pvproto.PingResponse{}}}
	node.send(signer, framed(ping))
	signer.send(node, framed(pong))
	node.send(signer, framed(precommit(42, 0, blockA).extended(strings.Repeat("long", 250)).message()))

	name := "the signer has the higher ephemeral key"
	if bytes.Compare(signer.EphemeralPublicKey, node.EphemeralPublicKey) < 0 {
		name = "the signer has the lower ephemeral key"
	}
	shared := must(curve25519.X25519(signer.EphemeralSecret, node.EphemeralPublicKey))
	return session{name, shared, signer.challenge, node, signer}
}

func secretConnectionVectors() any {
	// The same two parties in swapped roles give both sort orders.
	return map[string]any{"sessions": []session{recordSession("first", "second"), recordSession("second", "first")}}
}
