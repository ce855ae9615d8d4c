# Not tested in a container engine. scripts/check-release.mjs runs the same commands outside one.
FROM node:24-bookworm AS build
WORKDIR /source
COPY . .
RUN npm ci && npm pack --pack-destination /tmp
WORKDIR /opt/brazier
RUN npm init --yes && npm pkg set --json allowScripts.better-sqlite3=true && npm install /tmp/brazier-*.tgz

FROM node:24-bookworm-slim
COPY --from=build /opt/brazier /opt/brazier
RUN install -d -o node -g node -m 700 /data
USER node
WORKDIR /data
ENV PATH=/opt/brazier/node_modules/.bin:$PATH \
    BRAZIER__SERVER__HOST=0.0.0.0 \
    BRAZIER__STORAGE__DIR=/data \
    BRAZIER__LOG__FORMAT=json
VOLUME /data
EXPOSE 5001
HEALTHCHECK CMD ["node", "-e", "fetch('http://127.0.0.1:5001/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
ENTRYPOINT ["brazier"]
CMD ["serve"]
