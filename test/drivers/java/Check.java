// See ../drivers.test.ts.
import com.arangodb.*;
import com.arangodb.entity.*;
import com.arangodb.model.*;
import java.net.URI;
import java.util.*;
import java.util.stream.IntStream;

public class Check {
  public record Item(String _key, int n, String text, long wide) {
    Item(String key, int n) {
      this(key, n, "Crème brûlée", 9007199254740993L);
    }
  }

  public static void main(String[] args) throws Exception {
    // The driver's threads would keep a program that has failed from ending.
    Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
      error.printStackTrace();
      System.exit(1);
    });
    var url = URI.create(args[0]);
    var builder = new ArangoDB.Builder().host(url.getHost(), url.getPort());
    if (System.getProperty("protocol") != null) builder.protocol(Protocol.valueOf(System.getProperty("protocol")));

    var stranger = builder.password("wrong").build();
    System.out.println("wrong password: " + refusalOf(stranger::getVersion).getResponseCode());
    stranger.shutdown();

    var client = builder.password(args[1]).build();
    client.createDatabase(args[2]);
    var db = client.db(args[2]);
    db.createCollection("items", new CollectionCreateOptions().numberOfShards(3));
    db.createGraph("map", List.of(new EdgeDefinition().collection("roads").from("towns").to("towns")));
    db.graph("map").vertexCollection("towns").insertVertex(Map.of("_key", "v0"));

    work(db, 1);
    var open = numbers(db);
    System.out.println("waiting");
    System.in.read();
    System.out.println("open cursor: " + sum(open));
    work(db, 2);
    client.shutdown();
  }

  static void work(ArangoDatabase db, int round) {
    var items = db.collection("items");
    var prefix = "r" + round + "-";
    items.insertDocuments(IntStream.range(0, 30).mapToObj(n -> new Item(prefix + n, n)).toList());
    items.updateDocument(prefix + 0, Map.of("n", 100));
    items.deleteDocument(prefix + 1);
    var item = items.getDocument(prefix + 0, Map.class);
    System.out.println("document: " + item.get("n") + " " + item.get("text") + " " + item.get("wide"));
    System.out.println("duplicate: " + refusalOf(() -> items.insertDocument(new Item(prefix + 0, 0))).getErrorNum());
    System.out.println("cursor: " + sum(numbers(db)));

    for (var fate : List.of("kept", "undone")) {
      var id = db.beginStreamTransaction(new StreamTransactionOptions().writeCollections("items")).getId();
      items.insertDocument(new Item(prefix + fate, 0), new DocumentCreateOptions().streamTransactionId(id));
      if (fate.equals("kept")) db.commitStreamTransaction(id);
      else db.abortStreamTransaction(id);
    }
    System.out.println("transactions: " + items.count().getCount());

    var graph = db.graph("map");
    graph.vertexCollection("towns").insertVertex(Map.of("_key", "v" + round));
    graph.edgeCollection("roads").insertEdge(new BaseEdgeDocument("towns/v" + (round - 1), "towns/v" + round));
    var reached = db.query("FOR v IN 1..9 OUTBOUND 'towns/v0' GRAPH 'map' RETURN v._key", String.class);
    System.out.println("graph: " + String.join(",", reached.asListRemaining()));
  }

  static ArangoCursor<Item> numbers(ArangoDatabase db) {
    var query = "FOR d IN @@items RETURN KEEP(d, '_key', 'n', 'text', 'wide')";
    return db.query(query, Item.class, Map.of("@items", "items"), new AqlQueryOptions().batchSize(7));
  }

  static int sum(ArangoCursor<Item> cursor) {
    return cursor.stream().mapToInt(Item::n).sum();
  }

  static ArangoDBException refusalOf(Runnable request) {
    try {
      request.run();
    } catch (ArangoDBException refusal) {
      return refusal;
    }
    throw new AssertionError("the request was not refused");
  }
}
