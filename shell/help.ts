export const HELP = `Databases
  db._databases()  db._useDatabase(name)  db._createDatabase(name)  db._dropDatabase(name)
Collections
  db._collections()  db._create(name, properties)  db._createEdgeCollection(name)  db._drop(name)
  db.NAME.properties()  .count()  .truncate()  .shards(true)  .reshard(n)  .indexes()  .ensureIndex(description)
Documents
  db.NAME.save(data)  .document(key)  .update(key, data)  .replace(key, data)  .remove(key)
  db.NAME.toArray()  .byExample(example)  .edges(vertex)  db._document(id)
Queries
  db._query(text, bindVars, options)  db._query(aql\`FOR d IN \${db.NAME} RETURN d\`)
  db._explain(text, bindVars)  db._profileQuery(text, bindVars)  more
Transactions
  db._createTransaction({ collections })  db._executeTransaction({ collections, action })
HTTP
  arango.GET(path)  arango.POST(path, body)  arango.GET_RAW(path)
Modules
  require("@arangodb/users")  "@arangodb/general-graph"  "@arangodb/aql/queries"  "fs"  "./file.js"
The shell
  print(value)  stop_pretty_print()  start_pretty_print()  Tab completes  Ctrl-C interrupts  quit`;
