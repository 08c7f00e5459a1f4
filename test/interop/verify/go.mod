module pawl/interop/verify

go 1.26
