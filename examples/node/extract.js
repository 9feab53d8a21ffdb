// A client made from protos/ alone: it uploads files, follows the job and saves its card, result and report.
// Run `npm ci` in this folder first.

import { randomUUID } from "node:crypto";
import { createReadStream, createWriteStream, mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs, promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const USAGE = `Usage: node extract.js FILES... --server HOST:PORT --model NAME --out DIR
                       [--set NAME=VALUE]... [--seed N] [--recipe FILE] [--server-ca FILE]
--server-ca turns TLS on. FETFIT_TOKEN holds your token.`;
const PATIENCE_SECONDS = 60;

function connect(server, caFile) {
  const definition = protoLoader.loadSync("fetfit/v1/extraction_service.proto", {
    includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
    longs: String,
    enums: String,
    defaults: true,
  });
  if (!caFile && !/^(127\.0\.0\.1|localhost|\[::1\]):\d+$/.test(server)) {
    throw new Error("A server on another machine needs TLS. Give --server-ca.");
  }
  const { ExtractionService } = grpc.loadPackageDefinition(definition).fetfit.v1;
  const { createSsl, createInsecure } = grpc.credentials;
  return new ExtractionService(server, caFile ? createSsl(readFileSync(caFile)) : createInsecure());
}

const metadata = new grpc.Metadata();
if (process.env.FETFIT_TOKEN) metadata.set("authorization", `Bearer ${process.env.FETFIT_TOKEN}`);

// A job outlives its server, so a client only has to try again.
async function retried(call) {
  for (let seconds = 0; ; seconds++) {
    try {
      return await call();
    } catch (error) {
      if (error.code !== grpc.status.UNAVAILABLE || seconds >= PATIENCE_SECONDS) throw error;
      await sleep(1000);
    }
  }
}

const ask = (client, method, request) => retried(() => promisify(client[method]).call(client, request, metadata));

async function* chunks(files) {
  for (const file of files) {
    for await (const content of createReadStream(file, { highWaterMark: 2 ** 20 })) {
      yield { fileChunk: { fileName: basename(file), content } };
    }
  }
}

function upload(client, files) {
  return new Promise((resolve, reject) => {
    const call = client.uploadDataset(metadata, (error, answer) => (error ? reject(error) : resolve(answer.dataset)));
    pipeline(chunks(files), call).catch((error) => {
      reject(error);
      call.cancel();
    });
  });
}

async function follow(client, name) {
  let afterSequence = 0;
  await retried(async () => {
    for await (const { event } of client.watchJob({ name, afterSequence }, metadata)) {
      afterSequence = event.sequence;
      if (event.stageFinished) console.error(`${event.stageFinished.name}: ${event.stageFinished.skipped ? "skipped" : "done"}`);
    }
  });
  return (await ask(client, "getJob", { name })).job;
}

function download(client, job, fileName, folder) {
  return pipeline(
    client.downloadArtifact({ job, fileName }, metadata),
    async function* (pieces) {
      for await (const piece of pieces) yield piece.content;
    },
    createWriteStream(join(folder, basename(fileName))),
  );
}

async function main() {
  const text = { type: "string" };
  const { values: flags, positionals: files } = parseArgs({
    allowPositionals: true,
    options: { server: text, model: text, out: text, seed: text, recipe: text, "server-ca": text, set: { ...text, multiple: true } },
  });
  if (!files.length || !flags.server || !flags.model || !flags.out) throw new Error(USAGE);
  if (!/^\d+$/.test(flags.seed ?? "0")) throw new Error("--seed takes a whole number.");
  const options = {
    model: flags.model,
    seed: flags.seed,
    pinned: (flags.set ?? []).map((pair) => pair.split(/=(.*)/)).map(([name, text]) => ({ name, text })),
    recipe: flags.recipe && { file: basename(flags.recipe), text: readFileSync(flags.recipe, "utf8") },
  };

  const client = connect(flags.server, flags["server-ca"]);
  try {
    const dataset = await retried(() => upload(client, files));
    const request = { job: { extraction: { dataset: dataset.name, options } }, requestId: randomUUID() };
    const job = await follow(client, (await ask(client, "createJob", request)).job.name);
    if (job.state !== "JOB_STATE_SUCCEEDED") throw new Error(job.failure?.message ?? `${job.name} was cancelled.`);
    mkdirSync(flags.out, { recursive: true });
    for (const { fileName } of job.artifacts) await retried(() => download(client, job.name, fileName, flags.out));
    console.log(job.extraction.result.verdict);
  } finally {
    client.close();
  }
}

main().catch((error) => {
  console.error(error.details ?? error.message);
  process.exitCode = 1;
});
