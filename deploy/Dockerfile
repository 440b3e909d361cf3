# Build from the top of the repository:
#   docker build --file deploy/Dockerfile --tag zutano:0.1.0 .
#   docker build --file deploy/Dockerfile --tag zutano-etcd:0.1.0 --target etcd .

FROM golang:1.26-bookworm AS build-etcd
# The tests run against this version too. A cluster goes up by one minor version at a time: see docs/deploy.md.
ARG ETCD_VERSION=3.6.18
COPY deploy/build-etcd.sh /
RUN /build-etcd.sh "$ETCD_VERSION" /etcd

FROM debian:bookworm-slim AS etcd
COPY --from=build-etcd /etcd /usr/local/bin
RUN install -d -o 1000 -g 1000 /data
USER 1000:1000
EXPOSE 2379 2380
ENTRYPOINT ["etcd"]

FROM node:24-bookworm-slim AS build
WORKDIR /src
COPY package.json package-lock.json ./
# No dependency needs its install script.
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim AS zutano
WORKDIR /opt/zutano
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/package.json /src/LICENSE /src/NOTICE ./
COPY --from=build /src/scripts scripts
COPY --from=build /src/dist dist
# A new volume takes its owner from the directory that it is mounted on.
RUN ln -s /opt/zutano/dist/cli/main.js /usr/local/bin/zutano && install -d -o 1000 -g 1000 /data
WORKDIR /data
# The user "node", by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8529
ENTRYPOINT ["zutano"]
CMD ["--help"]
