"""See ../drivers.test.ts."""

import sys

from arango import ArangoClient, ArangoServerError


def refusal_of(request):
    try:
        request()
    except ArangoServerError as refusal:
        return refusal
    raise AssertionError("the request was not refused")


def new_item(key, n):
    return {"_key": key, "n": n, "text": "Crème brûlée", "wide": 9007199254740993}


def numbers(db):
    return db.aql.execute("FOR d IN @@items RETURN d.n", bind_vars={"@items": "items"}, batch_size=7)


def work(db, number):
    items = db.collection("items")
    prefix = f"r{number}-"
    items.insert_many([new_item(f"{prefix}{n}", n) for n in range(30)])
    items.update({"_key": f"{prefix}0", "n": 100})
    items.delete(f"{prefix}1")
    item = items.get(f"{prefix}0")
    print("document:", item["n"], item["text"], item["wide"])
    print("duplicate:", refusal_of(lambda: items.insert(new_item(f"{prefix}0", 0))).error_code)
    print("cursor:", sum(numbers(db)))

    for fate in ["kept", "undone"]:
        transaction = db.begin_transaction(write="items")
        transaction.collection("items").insert(new_item(prefix + fate, 0))
        if fate == "kept":
            transaction.commit_transaction()
        else:
            transaction.abort_transaction()
    print("transactions:", items.count())

    graph = db.graph("map")
    graph.insert_vertex("towns", {"_key": f"v{number}"})
    graph.link("roads", f"towns/v{number - 1}", f"towns/v{number}")
    print("graph:", ",".join(db.aql.execute("FOR v IN 1..9 OUTBOUND 'towns/v0' GRAPH 'map' RETURN v._key")))


def main(url, password, name):
    client = ArangoClient(hosts=url)
    print("wrong password:", refusal_of(client.db(password="wrong").version).http_code)

    client.db(password=password).create_database(name)
    db = client.db(name, password=password)
    db.create_collection("items", shard_count=3)
    roads = {"edge_collection": "roads", "from_vertex_collections": ["towns"], "to_vertex_collections": ["towns"]}
    db.create_graph("map", [roads]).insert_vertex("towns", {"_key": "v0"})

    work(db, 1)
    cursor = numbers(db)
    print("waiting")
    input()
    print("open cursor:", sum(cursor))
    work(db, 2)


main(*sys.argv[1:])
