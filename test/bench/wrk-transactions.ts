/**
 * Makes wrk run transactions, and count and time those instead of requests.
 *
 * wrk has one Lua state for each thread, so it must be run with a thread for each connection. The workload defines
 * `transaction()`, in which `send(method, path, headers, body)` gives the body of the reply. `connection` counts from
 * 0, and `shard_of[n]` is the shard of the key `n`.
 */
const DRIVER = `
  function send(...) return coroutine.yield(wrk.format(...)) end
  local resume = coroutine.wrap(function()
    while true do
      local started = now_ms()
      transaction()
      table.insert(latencies, now_ms() - started)
    end
  end)
  local upcoming
  function init() latencies = {} end
  -- wrk also calls this once without sending the result, so only a reply moves the transaction on.
  function request()
    upcoming = upcoming or resume()
    return upcoming
  end
  function response(status, _, body)
    if status >= 400 then error(body) end
    upcoming = resume(body)
  end

  local threads = {}
  function setup(thread)
    thread:set("connection", #threads)
    table.insert(threads, thread)
  end
  function done(summary)
    local all, e = {}, summary.errors
    for _, thread in ipairs(threads) do
      for _, ms in pairs(thread:get("latencies")) do table.insert(all, ms) end
    end
    table.sort(all)
    print(string.format('{"failed":%d,"requests":%d,"perSecond":%f,"p50Ms":%f,"p99Ms":%f}',
      e.connect + e.read + e.write + e.status + e.timeout, #all, #all / summary.duration * 1e6,
      all[math.ceil(#all * 0.5)], all[math.ceil(#all * 0.99)]))
  end`;

export function transactionScript(workload: string, shards: readonly string[]): string {
  return `${DRIVER}\nshard_of = { ${shards.map((shard) => `"${shard}"`).join(", ")} }\n${workload}`;
}
