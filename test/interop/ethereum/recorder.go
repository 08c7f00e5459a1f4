package main

import (
	"bufio"
	"encoding/json"
	"net"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/accounts/external"
)

// A step is one request, with either its result or the code of its refusal.
type step struct {
	Name      string          `json:"name"`
	Request   json.RawMessage `json:"request"`
	Preimage  string          `json:"preimage,omitempty"`
	Signature string          `json:"signature,omitempty"`
	Result    any             `json:"result,omitempty"`
	Refused   string          `json:"refused,omitempty"`
}

// A recorder stands where the signer would, and keeps what geth's client sends.
type recorder struct {
	client   *external.ExternalSigner
	steps    []step
	expected chan step
	seen     chan step
}

func newRecorder() *recorder {
	dir := must(os.MkdirTemp("", "pawl-"))
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "signer.ipc")
	r := &recorder{expected: make(chan step, 1), seen: make(chan step, 1)}
	go r.serve(must(net.Listen("unix", path)))
	r.record(step{Name: "version", Result: "6.1.0"}, func() (err error) {
		r.client, err = external.NewExternalSigner(path)
		return err
	})
	return r
}

func (r *recorder) serve(listener net.Listener) {
	conn := must(listener.Accept())
	for lines := bufio.NewReader(conn); ; {
		line := must(lines.ReadBytes('\n'))
		var request struct{ ID int }
		check(json.Unmarshal(line, &request))
		s := <-r.expected
		s.Request = line
		r.seen <- s
		reply := object{"jsonrpc": "2.0", "id": request.ID, "result": s.Result}
		if s.Refused != "" {
			reply = object{"jsonrpc": "2.0", "id": request.ID, "error": object{"code": -32000, "message": s.Refused}}
		}
		check(json.NewEncoder(conn).Encode(reply))
	}
}

func (r *recorder) record(s step, call func() error) {
	r.expected <- s
	if err := call(); s.Refused == "" {
		check(err)
	}
	r.steps = append(r.steps, <-r.seen)
}
