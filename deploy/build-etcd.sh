#!/bin/sh
# Builds etcd and its tools from their released source, which Go verifies against its checksum database.
# The image and the tests both get theirs here.
#
#   build-etcd.sh VERSION DIRECTORY
set -eu
version=$1
mkdir -p "$2"
directory=$(cd "$2" && pwd)

# `go install` refuses etcd's modules for their replace directives, which do not count in a dependency.
module=$(mktemp -d)
trap 'rm -rf "$module"' EXIT
cd "$module"
go mod init build-etcd
go get "go.etcd.io/etcd/server/v3@v$version" "go.etcd.io/etcd/etcdctl/v3@v$version" "go.etcd.io/etcd/etcdutl/v3@v$version"

build() { CGO_ENABLED=0 go build -trimpath -ldflags '-s -w' -o "$directory/$1" "go.etcd.io/etcd/$2/v3"; }
build etcd server
build etcdctl etcdctl
build etcdutl etcdutl
